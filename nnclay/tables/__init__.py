"""Reads and writes tables in the forms that laboratories send.

`formats` turns a file into a Grid of text, `interpretation` turns a Grid into a Table, and `writing` saves
results.
"""
