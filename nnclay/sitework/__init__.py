"""Work on one site: comparison, calibration, refitting and design curves."""
