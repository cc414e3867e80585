"""Cross-validation, sweeps, sensitivity, comparison and calibration."""
