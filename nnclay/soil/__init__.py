"""The vocabulary: quantities, units, spellings, derived values and limits."""
