"""The kinds of network that the default model tries. docs/architecture.md gives the reasons."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec

from nnclay.training.ensemble.bayesian_nets import BayesianNets
from nnclay.training.ensemble.deep_nets import DeepNets
from nnclay.training.ensemble.kernel_nets import KernelNets
from nnclay.training.ensemble.learner import Learner
from nnclay.training.ensemble.random_layers import steps
from nnclay.training.ensemble.readout_nets import ReadoutNets
from nnclay.training.ensemble.relu_nets import ReluNets
from nnclay.training.preparation.splits import LONG_FROM
from nnclay.training.trainers.spec import LARGE_FROM

MOST_ROWS = 100_000  # only a deep network gains from more


@dataclass(frozen=True)
class Recipe:
    """One kind of network: its learner, and how the inputs and targets are transformed for it."""

    name: str
    learner: Learner
    derived: bool = True  # add soil quantities that follow from the inputs
    logs: bool = False  # take logarithms of the positive inputs
    evened: bool = False  # other inputs with a long upper tail get a shifted logarithm
    squashed: bool = False  # each input passes through asinh, so that far values have little pull
    link: str = "identity"  # applies only to a target that is positive in every row
    flagged: bool = False  # it also sees which inputs were measured, and trains on randomly masked copies
    most_rows: int = MOST_ROWS  # each of its networks trains on a sample of this many

    @property
    def is_a_line(self) -> bool:
        return self.learner == _LINE

    def for_decades(self) -> Recipe:
        """Adapt the recipe to a target that spans decades.

        It then fits the target's logarithm. If it evens out long-tailed inputs, it takes their logarithms
        too.
        """
        return replace(self, link="log", logs=self.logs or self.evened)


_LINE = ReadoutNets(None, linear_weight=1.0)

_PRECISE = BayesianNets(10, epochs=150, tolerance=1e-3, caution=1.5, pull=0.1)
_POLYNOMIAL = KernelNets("polynomial", 900)
_THRESHOLDS = ReluNets((32, 32), epochs=40, decay=0.25, sharpness=3.5, sparsity=1.0)
_PATIENT = Recipe(
    "patient ReLU",
    ReluNets((48, 32), epochs=250, most_steps=4000, rate=0.004, sharpness=4.0, sparsity=0.5),
    logs=True,
)
_PRECISE_DEEP_FROM = 1000  # rows; with fewer, it does not repay the import of PyTorch

RECIPES = (
    Recipe("linear", _LINE, derived=False),
    Recipe("power law", _LINE, derived=False, logs=True, link="log"),
    Recipe("steps", ReadoutNets(partial(steps, sharpness=10.0))),
    Recipe(
        "soft steps", ReadoutNets(partial(steps, sharpness=5.0), linear_weight=0.1), logs=True, link="sqrt"
    ),
    Recipe(
        "cautious ReLU", BayesianNets(12, "relu", epochs=25, spread=1.0), logs=True, evened=True, link="sqrt"
    ),
    Recipe("threshold ReLU", _THRESHOLDS, logs=True, link="sqrt"),
    Recipe("radial", KernelNets("radial", 400), derived=False, evened=True),
)
# These are tried if a line fits badly, or the noise is low. On noisy data they only cost time.
SPECIALISTS = (
    Recipe("polynomial", _POLYNOMIAL, derived=False),
    Recipe("log polynomial", _POLYNOMIAL, logs=True, link="log"),
    Recipe("precise tanh", replace(_PRECISE, skip=False), derived=False, logs=True),
    Recipe("wide tanh", replace(_PRECISE, neurons=20, spread=1.0), derived=False),
    Recipe("sparse ReLU", ReluNets((48, 32), epochs=100, sparsity=2.0), logs=True, evened=True),
    _PATIENT,
)
GAP_RECIPES = (
    Recipe("flagged tanh", BayesianNets(8, epochs=40), logs=True, link="sqrt", flagged=True),
    Recipe("flagged ReLU", ReluNets((48, 32), epochs=35), logs=True, link="sqrt", flagged=True),
)
DEEP = Recipe(
    "deep",
    DeepNets((64, 64, 64), 6, 400, encodes_rough_inputs=True),
    derived=False,
    squashed=True,
    most_rows=sys.maxsize,
)
PRECISE_DEEP = replace(DEEP, name="precise deep", learner=DeepNets(None, effort=10, fewest_steps=800))
BY_NAME = {recipe.name: recipe for recipe in (*RECIPES, *SPECIALISTS, *GAP_RECIPES, DEEP, PRECISE_DEEP)}
# These suit the few dozen tests of one site.
SITE_RECIPES = (*RECIPES[:2], Recipe("cautious tanh", BayesianNets(6), logs=True, link="sqrt"))


def _has_pytorch() -> bool:
    return find_spec("torch") is not None


def deep_recipes(rows: int, with_specialists: bool) -> tuple[Recipe, ...]:
    """The recipes that PyTorch trains on a table of that many rows. Without PyTorch, there are none."""
    wanted = {DEEP: rows >= LARGE_FROM, PRECISE_DEEP: with_specialists and rows >= _PRECISE_DEEP_FROM}
    return tuple(recipe for recipe, is_wanted in wanted.items() if is_wanted and _has_pytorch())


def is_idle(recipe: Recipe, rows: int, leader: Recipe, is_noisy: bool) -> bool:
    """Whether a slow recipe would only cost time on a long table. The `leader` has the least error so far.

    A recipe that refines another is worth trying only if that other one leads. Without noise, though, a
    polynomial network may be a thousand times as precise as any other.
    """
    if rows < LONG_FROM or not _has_pytorch():
        return False
    if recipe.learner == _POLYNOMIAL:
        return is_noisy and leader.name != "radial"
    if recipe is PRECISE_DEEP:
        return leader.name != DEEP.name
    return recipe is _PATIENT  # the deep networks do all that it does


def pytorch_warnings(rows: int) -> list[str]:
    """A warning if the default model of that many rows has to do without its deep networks."""
    if rows < LARGE_FROM or _has_pytorch():
        return []
    return [
        "PyTorch is not installed, so the default model lacks its deep networks. On a table of this size, "
        "they can lower the error by half or more."
    ]
