"""The models that users hold: they read tables, explain their results, export and become estimators."""
