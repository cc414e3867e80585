"""The published equations. Logarithms are base 10, and all values are in nnclay's units."""
