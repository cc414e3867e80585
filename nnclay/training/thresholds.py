"""The thresholds that several steps of training share, each under the one word that it stands for."""

MOST, NEARLY_ALL = 0.8, 0.9  # shares of the rows, or of whatever else is counted
RARE, SELDOM = 0.001, 0.02  # what chance gives this seldom is not put down to chance
CLEARLY_MORE = 1.2  # one error is clearly larger than another from this ratio on
FEWEST_TO_JUDGE = 10  # rows or groups; fewer show no pattern

# Noise is the held-out RMSE, divided by the target's standard deviation.
NO_NOISE, LOW_NOISE, MOSTLY_NOISE = 0.03, 0.15, 0.6

ROUNDING = 1e-6  # a share of a value or a range that single precision may lose
SAME_VALUE = 0.02  # values within this share of a range may count as one
THIN = 0.003  # a standardised variance that rounding alone could give

# A long table is judged from a sample: for a cost that grows with the cube of the rows, for one error or one
# regression, and for the shape of the whole table.
KERNEL_ROWS, JUDGED_ROWS, SAMPLED_ROWS = 300, 2000, 5000

MEAN_MEMORY, SQUARE_MEMORY = 0.9, 0.99  # Adam's two betas
