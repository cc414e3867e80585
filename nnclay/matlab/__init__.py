"""Imports MATLAB networks."""
