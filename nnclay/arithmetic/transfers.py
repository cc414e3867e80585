"""Every transfer function, each declared once.

To add one, add its record to `TRANSFERS`. The trainers, sweeps, exports and `from_torch` all read it from
there, and so do the tests of slopes, Jacobians and exports. onnxruntime has float64 kernels for few of them,
so most are composed of the plainer operations of `Ops`, in forms that cannot overflow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nnclay.arithmetic.ops import Array, Ops, Value
from nnclay.errors import InputError

_LEAK = 0.01  # PyTorch's default
# atanh(erf(x/√2))/x as a polynomial in x², fitted so that x·Φ(x) is within 7e-8 of its true value.
_NORMAL_SERIES = (
    0.797884492655,
    0.0363339101111,
    -3.29535679634e-05,
    -5.52783336537e-05,
    3.97316928571e-06,
    -1.33650420545e-07,
    1.80944405371e-09,
)
_SHORT_SERIES = (math.sqrt(2 / math.pi), 0.044715 * math.sqrt(2 / math.pi))  # Hendrycks and Gimpel (2016)
_SATURATED = 10.0  # past this, either series gives exactly 0 or 1


@dataclass(frozen=True)
class Transfer:
    name: str  # in files
    function: Callable[[Ops, Value], Value]
    slope: Callable[[Ops, Value, Value], Value]  # from the function's argument and its value
    formula: str  # in a written equation, where {0} is the argument: a sum if it occurs once, else a name
    torch_class: str  # in torch.nn
    torch_settings: Mapping[str, Any] = field(default_factory=dict)  # that make that class this function
    synonyms: tuple[str, ...] = ()
    is_monotone: bool = True
    active_half_width: float | None = None  # for one that saturates on both sides: where it does not
    is_between_0_and_1: bool = False
    # In an output layer, the least target is scaled to this and the greatest to 2 more. MATLAB takes −1.
    least_target: float = 0.1
    format_version: int = 5  # the first that can hold it
    # A quicker way to write function(matrix·inputs) into `out`. Its slope must need only the value.
    into: Callable[[Array, Array, Array], Array] | None = None


def _one_minus(ops: Ops, x: Value) -> Value:
    return ops.apply("sub", 1.0, x)


def _is_positive(ops: Ops, x: Value) -> Value:
    return _one_minus(ops, ops.apply("at_most", x, 0.0))


def _step_of_tanh(ops: Ops, x: Value) -> Value:
    """(1 + tanh x)/2, which is the sigmoid of 2x. onnxruntime 1.20 fuses x·sigmoid(x) into float32 only."""
    return ops.apply("add", ops.apply("mul", ops.apply("tansig", x), 0.5), 0.5)


def _sigmoid(ops: Ops, x: Value) -> Value:
    return _step_of_tanh(ops, ops.apply("mul", x, 0.5))


def _silu_slope(ops: Ops, x: Value, y: Value) -> Value:
    gate = _sigmoid(ops, x)
    return ops.apply("add", gate, ops.apply("mul", y, _one_minus(ops, gate)))


def _exp_of_negative_part(ops: Ops, x: Value) -> Value:
    return ops.apply("exp", ops.apply("min", x, 0.0))


def _elu(ops: Ops, x: Value) -> Value:
    return ops.apply("add", ops.apply("max", x, 0.0), ops.apply("sub", _exp_of_negative_part(ops, x), 1.0))


def _softplus(ops: Ops, x: Value) -> Value:
    """log(1 + exp x) = max(x, 0) + log(1 + exp(−|x|))."""
    tail = ops.apply("exp", ops.apply("mul", ops.apply("abs", x), -1.0))
    return ops.apply("add", ops.apply("max", x, 0.0), ops.apply("log", ops.apply("add", tail, 1.0)))


def _polynomial(ops: Ops, x: Value, coefficients: list[float]) -> Value:
    """Evaluate a polynomial by Horner's rule. Its constant is the first coefficient."""
    total: Value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = ops.apply("add", ops.apply("mul", x, total), coefficient)
    return total


@dataclass(frozen=True)
class _Gelu:
    """x·Φ(x), where the normal distribution function Φ is taken as (1 + tanh(x·series(x²)))/2."""

    series: tuple[float, ...]

    def _gate(self, ops: Ops, x: Value) -> tuple[Value, Value]:
        """Φ(x), and the square of x once that is cut off where Φ saturates."""
        held = ops.apply("min", ops.apply("max", x, -_SATURATED), _SATURATED)
        square = ops.apply("mul", held, held)
        return _step_of_tanh(ops, ops.apply("mul", held, _polynomial(ops, square, list(self.series)))), square

    def function(self, ops: Ops, x: Value) -> Value:
        return ops.apply("mul", x, self._gate(ops, x)[0])

    def slope(self, ops: Ops, x: Value, y: Value) -> Value:
        """Φ + x·Φ′, where Φ′ = 2·Φ·(1 − Φ) times the derivative of the tanh's argument."""
        gate, square = self._gate(ops, x)
        inner = _polynomial(ops, square, [2 * (2 * power + 1) * c for power, c in enumerate(self.series)])
        return ops.apply("add", gate, ops.apply("mul", ops.apply("mul", y, _one_minus(ops, gate)), inner))


def _logistic_into(matrix: Array, inputs: Array, out: Array, height: float = 1.0) -> Array:
    """height/(1 + exp(−height·n)). The caller lets exp overflow, which saturates the neuron as it should."""
    np.exp(np.dot(matrix * -height, inputs, out), out)
    out += 1.0
    return np.divide(height, out, out)


def _tansig_into(matrix: Array, inputs: Array, out: Array) -> Array:
    """MATLAB's own 2/(1 + exp(−2n)) − 1 takes half the time of NumPy's tanh."""
    return np.subtract(_logistic_into(matrix, inputs, out, 2.0), 1.0, out)


_GELU, _GELU_TANH = _Gelu(_NORMAL_SERIES), _Gelu(_SHORT_SERIES)
_RECORDS = (
    Transfer(
        "tansig",
        function=lambda ops, x: ops.apply("tansig", x),
        slope=lambda ops, x, y: _one_minus(ops, ops.apply("mul", y, y)),
        formula="tanh({0})",
        torch_class="Tanh",
        synonyms=("tanh",),
        active_half_width=2.0,
        least_target=-1.0,
        format_version=1,
        into=_tansig_into,
    ),
    Transfer(
        "logsig",
        function=lambda ops, x: ops.apply("logsig", x),
        slope=lambda ops, x, y: ops.apply("mul", y, _one_minus(ops, y)),
        formula="1 / (1 + exp(-({0})))",
        torch_class="Sigmoid",
        synonyms=("sigmoid",),
        active_half_width=4.0,
        is_between_0_and_1=True,
        least_target=-1.0,
        format_version=1,
        into=_logistic_into,
    ),
    Transfer(
        "purelin",
        function=lambda ops, x: x,
        slope=lambda ops, x, y: ops.apply("add", ops.apply("mul", y, 0.0), 1.0),
        formula="{0}",
        torch_class="Identity",
        synonyms=("linear",),
        least_target=-1.0,
        format_version=1,
        into=np.dot,
    ),
    Transfer(
        "relu",
        function=lambda ops, x: ops.apply("relu", x),
        slope=lambda ops, x, y: _is_positive(ops, y),
        formula="max(0, {0})",
        torch_class="ReLU",
        synonyms=("poslin",),
        least_target=-1.0,
        format_version=1,
        into=lambda matrix, inputs, out: np.maximum(np.dot(matrix, inputs, out), 0.0, out=out),
    ),
    Transfer(
        "leaky_relu",
        function=lambda ops, x: ops.apply("max", x, ops.apply("mul", x, _LEAK)),
        slope=lambda ops, x, y: ops.apply("max", _is_positive(ops, x), _LEAK),
        formula=f"max({{0}}, {_LEAK}*{{0}})",
        torch_class="LeakyReLU",
        torch_settings={"negative_slope": _LEAK},
        synonyms=("leakyrelu",),
    ),
    Transfer(
        "elu",
        function=_elu,
        slope=lambda ops, x, y: _exp_of_negative_part(ops, x),
        formula="max(0, {0}) + exp(min(0, {0})) - 1",
        torch_class="ELU",
        torch_settings={"alpha": 1.0},
    ),
    Transfer(
        "softplus",
        function=_softplus,
        slope=lambda ops, x, y: _sigmoid(ops, x),
        formula="log(1 + exp({0}))",
        torch_class="Softplus",
        torch_settings={"beta": 1.0, "threshold": 20.0},
    ),
    Transfer(
        "silu",
        function=lambda ops, x: ops.apply("mul", x, _sigmoid(ops, x)),
        slope=_silu_slope,
        formula="{0} / (1 + exp(-{0}))",
        torch_class="SiLU",
        synonyms=("swish",),
        is_monotone=False,
    ),
    Transfer(
        "gelu",
        function=_GELU.function,
        slope=_GELU.slope,
        formula="{0} * (1 + erf({0} / sqrt(2))) / 2",
        torch_class="GELU",
        torch_settings={"approximate": "none"},
        is_monotone=False,
    ),
    Transfer(
        "gelu_tanh",
        function=_GELU_TANH.function,
        slope=_GELU_TANH.slope,
        formula="{0} * (1 + tanh(0.797884560803 * ({0} + 0.044715*{0}**3))) / 2",
        torch_class="GELU",
        torch_settings={"approximate": "tanh"},
        is_monotone=False,
    ),
)
TRANSFERS = {transfer.name: transfer for transfer in _RECORDS}
_BY_SPELLING = {name: transfer.name for transfer in _RECORDS for name in (transfer.name, *transfer.synonyms)}


def transfer_name(name: str) -> str:
    """nnclay's name for a transfer function given by its MATLAB or PyTorch name."""
    spelling = str(name).lower()
    if spelling not in _BY_SPELLING:
        raise InputError(f"Unknown transfer function {name!r}. Use one of {', '.join(_BY_SPELLING)}.")
    return _BY_SPELLING[spelling]


def require_monotone(names: tuple[str, ...]) -> None:
    """Refuse a transfer function that falls anywhere, since directions rest on the signs of the
    weights alone.
    """
    for name in names:
        if not TRANSFERS[name].is_monotone:
            others = ", ".join(transfer.name for transfer in _RECORDS if transfer.is_monotone)
            raise InputError(
                f"The transfer function {name} is not monotone, so it cannot make a target rise or fall with "
                f"an input. Leave out the directions, or use one of {others}."
            )


def spellings_of(typed: Iterable[str]) -> dict[str, str]:
    """How a user wrote each transfer function, keyed by nnclay's name for it."""
    return {transfer_name(name): name.lower() for name in typed}
