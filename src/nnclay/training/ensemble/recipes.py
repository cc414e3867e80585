"""The kinds of network that the default model tries. docs/architecture.md gives the reasons."""

from __future__ import annotations

from dataclasses import dataclass, replace

from nnclay.training.ensemble.bayesian_nets import BayesianNets
from nnclay.training.ensemble.learner import Learner
from nnclay.training.ensemble.readout_nets import ReadoutNets
from nnclay.training.ensemble.relu_nets import ReluNets


@dataclass(frozen=True)
class Recipe:
    name: str
    learner: Learner
    derived: bool = True  # add soil quantities that follow from the inputs
    logs: bool = False  # of the positive inputs
    link: str = "identity"  # for a target that is positive throughout


_CAUTIOUS = BayesianNets(6, caution=3.0, pull=1.0, repeats=2)
_PRECISE = BayesianNets(10, epochs=150, tolerance=1e-3, caution=1.5, skip=False)

RECIPES = (
    Recipe("linear", ReadoutNets("line", linear_weight=1.0), derived=False),
    Recipe("steps", ReadoutNets("steps", sharpness=10.0)),
    Recipe("corners", ReadoutNets("corners", linear_weight=0.05)),
    Recipe("cautious tanh", _CAUTIOUS, logs=True, link="sqrt"),
    Recipe(
        "cautious ReLU",
        replace(_CAUTIOUS, neurons=12, transfer="relu", epochs=25, spread=1.0),
        logs=True,
        link="sqrt",
    ),
    Recipe("log-log tanh", replace(_CAUTIOUS, skip=False, repeats=1), derived=False, logs=True, link="log"),
    Recipe("wide ReLU", ReluNets((64,)), logs=True, link="log"),
    Recipe("deep ReLU", ReluNets((32, 32)), logs=True, link="sqrt"),
    Recipe("tanh 6", BayesianNets(6, first_decay=1e-2), logs=True),
    Recipe("tanh 10", _PRECISE, derived=False, logs=True),
)

# Capacity follows the data: each of these is tried only if the one before is close to the best so far.
LADDER = tuple(
    Recipe(f"tanh {neurons}", replace(_PRECISE, neurons=neurons, spread=1.0, skip=True), derived=False)
    for neurons in (20, 40, 80)
)
