"""The kinds of network that the default model tries. docs/architecture.md gives the reasons."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from nnclay.training.ensemble.bayesian_nets import BayesianNets
from nnclay.training.ensemble.learner import Learner
from nnclay.training.ensemble.random_layers import corners, steps, waves
from nnclay.training.ensemble.readout_nets import ReadoutNets
from nnclay.training.ensemble.relu_nets import ReluNets


@dataclass(frozen=True)
class Recipe:
    name: str
    learner: Learner
    derived: bool = True  # add soil quantities that follow from the inputs
    logs: bool = False  # of the positive inputs
    link: str = "identity"  # for a target that is positive throughout
    # With gaps: "filled" inputs; those "flagged" as such and trained under random masking; or only the
    # "well measured" ones.
    view: str = "filled"

    @property
    def is_a_line(self) -> bool:
        return self.learner == _LINE


_LINE = ReadoutNets(None, linear_weight=1.0)
_CAUTIOUS = BayesianNets(6, caution=3.0, pull=1.0, repeats=2)
_PRECISE = BayesianNets(10, epochs=150, tolerance=1e-3, caution=1.5)
_SPARSE = replace(_PRECISE, sparse=True, epochs=100)

RECIPES = (
    Recipe("linear", _LINE, derived=False),
    Recipe("steps", ReadoutNets(partial(steps, sharpness=10.0))),
    Recipe(
        "soft steps", ReadoutNets(partial(steps, sharpness=5.0), linear_weight=0.1), logs=True, link="sqrt"
    ),
    Recipe("corners", ReadoutNets(corners, linear_weight=0.05)),
    Recipe("cautious tanh", _CAUTIOUS, logs=True, link="sqrt"),
    Recipe(
        "cautious ReLU",
        replace(_CAUTIOUS, neurons=12, transfer="relu", epochs=25, spread=1.0),
        logs=True,
        link="sqrt",
    ),
    Recipe("log-log tanh", replace(_CAUTIOUS, skip=False, repeats=1), derived=False, logs=True, link="log"),
    Recipe("power law", _LINE, derived=False, logs=True, link="log"),
    Recipe("deep ReLU", ReluNets((48, 32), epochs=100), logs=True),
    Recipe(
        "threshold ReLU", ReluNets((32, 32), epochs=100, decay=0.25, sharpness=3.5), logs=True, link="sqrt"
    ),
    Recipe(
        "sparse log tanh",
        replace(_SPARSE, neurons=12, caution=3.0, pull=0.3, epochs=80),
        logs=True,
        link="sqrt",
    ),
    Recipe("precise tanh", replace(_PRECISE, skip=False), derived=False, logs=True),
)

# Specialists for smooth, low-noise data. They join the mix only if they clearly beat all of the above,
# since on noisy soils their freedom costs more than it gains.
SPECIALISTS = (
    Recipe("smooth", ReadoutNets(waves, linear_weight=1e-3, draws_on_target=True), derived=False),
    Recipe("sparse tanh", replace(_SPARSE, caution=4.0, pull=0.03), derived=False),
)
# For when a ReLU network leads on little noise, and was still learning as it stopped.
PATIENT = Recipe(
    "patient ReLU", ReluNets((48, 32), epochs=250, most_steps=4000, rate=0.004, sharpness=4.0), logs=True
)
LADDER = tuple(
    Recipe(f"tanh {n}", replace(_PRECISE, neurons=n, spread=1.0), derived=False) for n in (20, 40, 80)
)

# For the few dozen tests of one site.
SITE_RECIPES = tuple(recipe for recipe in RECIPES if recipe.name in ("linear", "power law", "cautious tanh"))

GAP_RECIPES = (
    Recipe(
        "flagged steps",
        ReadoutNets(partial(steps, sharpness=5.0), linear_weight=0.1),
        logs=True,
        link="sqrt",
        view="flagged",
    ),
    Recipe("flagged corners", ReadoutNets(corners, linear_weight=0.05), logs=True, view="flagged"),
    Recipe(
        "flagged tanh",
        replace(_CAUTIOUS, neurons=8, repeats=1, epochs=40),
        logs=True,
        link="sqrt",
        view="flagged",
    ),
    Recipe("flagged ReLU", ReluNets((48, 32), epochs=35), logs=True, link="sqrt", view="flagged"),
    Recipe(
        "core steps",
        ReadoutNets(partial(steps, sharpness=5.0), linear_weight=0.1),
        logs=True,
        link="sqrt",
        view="well measured",
    ),
    Recipe("core line", _LINE, derived=False, view="well measured"),
    Recipe("core tanh", _CAUTIOUS, logs=True, link="sqrt", view="well measured"),
)

BY_NAME = {recipe.name: recipe for recipe in (*RECIPES, *SPECIALISTS, PATIENT, *LADDER, *GAP_RECIPES)}
