"""Reads AGS, the exchange format of ground investigations."""
