"""Readers that turn each file format into a Grid of text cells."""
