"""Sweeps: the thesis grid and the search, stored in Optuna and safe to interrupt."""
