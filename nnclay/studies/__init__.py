"""Cross-validation, sweeps and sensitivity."""
