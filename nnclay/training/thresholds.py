"""The thresholds that several steps of training share, each under the one word that it stands for."""

MOST, NEARLY_ALL = 0.8, 0.9  # shares of the rows, or of whatever else is counted
RARE = 0.001  # what chance gives this seldom is not put down to chance

# Noise is the held-out RMSE, divided by the target's standard deviation.
NO_NOISE, LOW_NOISE, MOSTLY_NOISE = 0.03, 0.15, 0.6

THIN = 0.003  # a standardised variance that rounding alone could give
SAMPLED_ROWS = 5000  # enough to show the shape of a long table
