"""The soil quantities that nnclay knows: their units, spellings, derived values and limits."""
