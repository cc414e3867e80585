"""File formats, each reduced to a Grid of text cells."""
