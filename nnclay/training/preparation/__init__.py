"""Data preparation: from a table to a Dataset, with its groups, splits, features and imputation."""
