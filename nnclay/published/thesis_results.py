"""What Habibbeygi (2019) printed for e100 and Cc, from 103 tests that are not published."""

from __future__ import annotations

TARGETS = frozenset({"e100", "Cc"})
# Table 12-2, by hidden and output transfer: the best network's epoch, neurons and MSE.
BEST_NETWORKS = {
    ("logsig", "logsig"): (11, 8, 2.6056),
    ("logsig", "purelin"): (20, 9, 0.0027),
    ("logsig", "tansig"): (34, 17, 0.0017),
    ("purelin", "logsig"): (3, 16, 2.5566),
    ("purelin", "purelin"): (2, 24, 0.0127),
    ("purelin", "tansig"): (8, 13, 0.0041),
    ("tansig", "logsig"): (6, 8, 2.5985),
    ("tansig", "purelin"): (12, 9, 0.0031),
    ("tansig", "tansig"): (44, 17, 0.0014),
}
# Table 12-3, by the input left out: the training, validation and test MSE.
EXCLUSIONS = {
    None: (0.0028, 0.0031, 0.0322),
    "w0": (0.0297, 0.0090, 0.0907),
    "Gs": (0.0018, 0.0016, 0.0127),
    "wL": (0.0019, 0.0009, 0.0684),
    "wP": (0.0019, 0.0014, 0.0384),
    "mineral": (0.0025, 0.0011, 0.0467),
}
