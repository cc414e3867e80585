"""Traces a PyTorch module's forward into a chain of layers, and makes one of our networks of them."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import fx, nn
from torch.nn import functional

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.torch_module import transfer_of
from nnclay.arithmetic.transfers import TRANSFERS
from nnclay.errors import InputError

_CLASS_OF_FUNCTION = {
    transfer.torch_class.lower(): getattr(nn, transfer.torch_class) for transfer in TRANSFERS.values()
}
# These leave each row's numbers as they are. The check against the module's own outputs sees to that.
_IDLE_MODULES = (nn.Dropout, nn.AlphaDropout, nn.Flatten, nn.Unflatten)
_IDLE_CALLS = {"flatten", "squeeze", "unsqueeze", "view", "reshape", "ravel", "contiguous", "clone"}
_IDLE_CALLS |= {"float", "double", "to", "dropout", "getitem"}
_ABOUT_SHAPES = {"size", "dim", "getattr"}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "truediv": operator.truediv,
    "div": operator.truediv,
}


def array_of(tensor: torch.Tensor) -> Array:
    return np.array(tensor.detach().numpy(), dtype=float)


def linear_layer(weights: torch.Tensor, bias: torch.Tensor | None, transfer: str = "purelin") -> Layer:
    return Layer(array_of(weights), np.zeros(len(weights)) if bias is None else array_of(bias), transfer)


def _refusal(operation: str, reason: str = "") -> InputError:
    known = ", ".join(dict.fromkeys(t.torch_class for t in TRANSFERS.values() if t.name != "purelin"))
    advice = f"The forward must be one chain of Linear, BatchNorm1d, Dropout, {known} and changes of shape."
    return InputError(f"{operation} cannot be converted{reason and f', as {reason}'}. {advice}")


def _elementwise(gain: Array | float, offset: Array | float, width: int, transfer: str = "purelin") -> Layer:
    return Layer(np.eye(width) * gain, np.zeros(width) + offset, transfer)


def _batch_normalisation(step: nn.BatchNorm1d) -> Layer:
    if step.running_mean is None or step.running_var is None:
        raise _refusal("BatchNorm1d without running statistics", "it depends on its batch")
    gain = (array_of(step.weight) if step.affine else 1.0) / np.sqrt(array_of(step.running_var) + step.eps)
    offset = (array_of(step.bias) if step.affine else 0.0) - gain * array_of(step.running_mean)
    return _elementwise(gain, offset, len(gain))


def _activation_layers(step: nn.Module, width: int) -> list[Layer]:
    """The layers that equal an activation module.

    One with unusual settings is rewritten exactly if it can be.
    """
    transfer = transfer_of(step)
    if transfer is not None:
        return [_elementwise(1.0, 0.0, width, transfer)]
    if type(step) is nn.Softplus and step.threshold >= 20:
        return [_elementwise(step.beta, 0.0, width, "softplus"), _elementwise(1 / step.beta, 0.0, width)]
    if type(step) in (nn.LeakyReLU, nn.PReLU):  # relu(x) − slope·relu(−x)
        slopes = step.negative_slope if isinstance(step, nn.LeakyReLU) else array_of(step.weight)  # type: ignore[arg-type]
        unit = np.eye(width)
        both_signs = Layer(np.vstack([unit, -unit]), np.zeros(2 * width), "relu")
        return [both_signs, Layer(np.hstack([unit, -unit * slopes]), np.zeros(width), "purelin")]
    is_ours = type(step) in _CLASS_OF_FUNCTION.values()
    raise _refusal(str(step) if is_ours else type(step).__name__)


def _module_layers(step: nn.Module, width: int) -> list[Layer]:
    if isinstance(step, nn.Linear):
        with torch.no_grad():  # the older weight normalisation works out its weight in a hook
            step(torch.zeros(1, step.in_features, dtype=torch.float64))
        return [linear_layer(step.weight, step.bias)]
    if isinstance(step, nn.BatchNorm1d):
        return [_batch_normalisation(step)]
    return [] if isinstance(step, _IDLE_MODULES) else _activation_layers(step, width)


def _name_of(node: fx.Node) -> str:
    """The name of the function or method that a node calls, without the underscore of an in-place one."""
    return str(getattr(node.target, "__name__", node.target)).rstrip("_")


class _Chain:
    """Follows a traced graph from its input to its output, and collects the layers on the way."""

    def __init__(self, traced: fx.GraphModule, inputs: int) -> None:
        self.traced, self.layers = traced, [_elementwise(1.0, 0.0, inputs)]

    @property
    def width(self) -> int:
        return len(self.layers[-1].bias)

    def append(self, layer: Layer, operation: str) -> None:
        last = self.layers[-1]
        if layer.weights.shape[1] != self.width:
            raise InputError(
                f"{operation} takes {layer.weights.shape[1]} columns, and is given {self.width}."
            )
        if last.transfer == "purelin":  # two linear steps are one
            bias = layer.weights @ last.bias + layer.bias
            self.layers[-1] = Layer(layer.weights @ last.weights, bias, layer.transfer)
        else:
            self.layers.append(layer)

    def _constant(self, value: Any) -> Any:
        if isinstance(value, fx.Node) and value.op == "get_attr":
            return operator.attrgetter(str(value.target))(self.traced)
        return value

    def _arithmetic(self, node: fx.Node, signal: fx.Node) -> Layer:
        """Turn arithmetic with a constant, as in a forward that standardises its input, into a
        linear layer.
        """
        name, operands = _name_of(node), list(map(self._constant, node.args))
        is_first = node.args[0] is signal
        other = operands[is_first]
        if isinstance(other, fx.Node) or node.kwargs or (name.endswith("div") and not is_first):
            raise _refusal(name, "only a constant may be added, subtracted, multiplied or divided by")
        constant = array_of(other).ravel() if torch.is_tensor(other) else float(other)
        if name in ("add", "sub"):
            sign = -1.0 if name == "sub" else 1.0
            return _elementwise(1.0 if is_first else sign, constant * (sign if is_first else 1.0), self.width)
        return _elementwise(_ARITHMETIC[name](1.0, constant), 0.0, self.width)

    def layers_of(self, node: fx.Node, signal: fx.Node) -> list[Layer]:
        if node.op == "call_module":
            return _module_layers(self.traced.get_submodule(str(node.target)), self.width)
        name, others = _name_of(node), list(map(self._constant, node.args[1:]))
        settings = {key: self._constant(value) for key, value in node.kwargs.items() if value is not signal}
        if name == "dropout" and node.target is functional.dropout and settings.get("training"):
            raise _refusal("dropout", "it stays on in evaluation; pass training=self.training")
        if name in _IDLE_CALLS:
            return []
        if name in _ARITHMETIC:
            return [self._arithmetic(node, signal)]
        if name == "linear":
            given = dict(zip(("weight", "bias"), others, strict=False)) | settings
            if not any(isinstance(value, fx.Node) for value in given.values()):
                return [linear_layer(given["weight"], given.get("bias"))]
        if name.replace("_", "") in _CLASS_OF_FUNCTION:
            return _activation_layers(
                _CLASS_OF_FUNCTION[name.replace("_", "")](*others, **settings), self.width
            )
        raise _refusal(name)


def _steps(graph: fx.Graph) -> Iterator[tuple[fx.Node, fx.Node]]:
    """Each operation on the way from the input to the output, with the one before it."""
    signal = next(iter(graph.nodes))
    while True:
        users = [node for node in signal.users if _name_of(node) not in _ABOUT_SHAPES]
        if len(users) != 1:
            joining = _name_of(users[-1]) if users and users[-1].op != "call_module" else "A branch"
            raise _refusal(joining, "it joins or splits paths, as a residual connection does")
        if users[0].op == "output":
            return
        yield users[0], signal
        signal = users[0]


class _Batch(fx.Proxy):
    """Stands for a matrix of rows, so that a forward may ask for its length and its dimensions."""

    ndim = 2

    def dim(self) -> int:
        return self.ndim

    def __len__(self) -> int:
        return 1


class _Tracer(fx.Tracer):
    def proxy(self, node: fx.Node) -> fx.Proxy:
        return _Batch(node, self)


def traced_network(module: nn.Module, inputs: int) -> Network:
    """Trace a float64 module on the CPU, in evaluation mode, into a network."""
    if isinstance(module, torch.jit.ScriptModule):
        raise InputError("A TorchScript module cannot be converted. Give the module that it was made from.")
    _, *further = inspect.signature(module.forward).parameters.values()
    if any(p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD for p in further):
        raise _refusal("A forward with several inputs")
    try:
        root = nn.Sequential(module)  # in which a lone layer stays a layer
        traced = fx.GraphModule(root, _Tracer().trace(root))
    except Exception as error:  # the user's forward may raise anything on a stand-in for a tensor
        raise _refusal(f"The forward of {type(module).__name__}", f"tracing it fails ({error})") from error
    chain = _Chain(traced, inputs)
    for node, signal in _steps(traced.graph):
        step = traced.get_submodule(str(node.target)) if node.op == "call_module" else _name_of(node)
        for layer in chain.layers_of(node, signal):
            chain.append(layer, str(step))
    return Network(tuple(chain.layers))
