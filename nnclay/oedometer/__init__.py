"""Oedometer tests: from the load stages of a table or an AGS file to Cc, Cr and preconsolidation."""
