"""Whole jobs, from a config to a run folder."""
