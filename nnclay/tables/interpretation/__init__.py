"""Turns a Grid into a Table, by finding the header and deciding what each column means."""
