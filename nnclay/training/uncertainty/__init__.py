"""Uncertainty: conformal intervals, and the domain in which they hold."""
