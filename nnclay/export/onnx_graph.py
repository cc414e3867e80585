"""Records a Surrogate's arithmetic as ONNX nodes. A value is the name of a tensor of shape [N, k]."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from onnx import NodeProto, TensorProto, helper, numpy_helper

from nnclay.arithmetic.ops import Array, Value

_LARGE = 64  # a table of more small whole numbers than this is stored in bytes
_OPERATORS = {
    "add": "Add",
    "sub": "Sub",
    "mul": "Mul",
    "div": "Div",
    "min": "Min",
    "max": "Max",
    "abs": "Abs",
    "exp": "Exp",
    "log": "Log",
    "sqrt": "Sqrt",
    "tansig": "Tanh",
    "logsig": "Sigmoid",
    "relu": "Relu",
    "at_most": "LessOrEqual",
    "equal": "Equal",
}


class OnnxOps:
    def __init__(self, dtype: type, named_arrays: Mapping[str, Array], taken: Collection[str]) -> None:
        """`named_arrays` keep their names as initializers. No name of ours collides with those `taken`."""
        self.dtype = dtype
        self.element_type = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        self.prefix = "_"
        while any(name.startswith(self.prefix) for name in taken):
            self.prefix += "_"
        self.nodes: list[NodeProto] = []
        self.initializers: list[TensorProto] = []
        self.used_arrays: set[str] = set()
        self._names = {id(array): name for name, array in named_arrays.items()}
        self._constants: dict[object, str] = {}
        self._computed: dict[object, str] = {}

    def node(self, operator: str, *inputs: str, output: str | None = None, **attributes: Any) -> str:
        if output is None:  # each is computed once; tract 0.23 fails when it merges repeated nodes itself
            key = (operator, inputs, repr(attributes))
            if key in self._computed:
                return self._computed[key]
            output = self._computed[key] = f"{self.prefix}{len(self.nodes)}"
        # onnxruntime 1.20 and 1.21 name the nodes they fuse after these, and refuse two alike.
        name = f"n{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output], name, **attributes))
        return output

    def constant(self, value: Value, dtype: type | None = None) -> str:
        if isinstance(value, str):
            return value
        array: Array = np.asarray(value, dtype=dtype or self.dtype)
        own_name = self._names.get(id(value))
        key = own_name or (array.dtype, array.shape, array.tobytes())
        if key not in self._constants:
            self._constants[key] = self.prefix + (own_name or f"constant{len(self._constants)}")
            if (
                own_name is None
                and array.size > _LARGE
                and array.dtype.kind == "f"
                and np.isin(array, range(-128, 128)).all()
            ):
                small = numpy_helper.from_array(array.astype(np.int8), f"{self._constants[key]}_bytes")
                self.initializers.append(small)
                self.node("Cast", small.name, output=self._constants[key], to=self.element_type)
            else:
                self.initializers.append(numpy_helper.from_array(array, self._constants[key]))
            self.used_arrays.update([own_name] if own_name else [])
        return self._constants[key]

    def apply(self, name: str, *operands: Value) -> str:
        inputs = [self.constant(operand) for operand in operands]
        if name == "keep_if":
            return self.node(
                "Where", self.node("Cast", inputs[0], to=TensorProto.BOOL), inputs[1], self.constant(np.nan)
            )
        if name == "measured":
            return self.node("Cast", self.node("Equal", inputs[0], inputs[0]), to=self.element_type)
        if name == "or_else":
            return self.node("Where", self.node("Equal", inputs[0], inputs[0]), *inputs)
        result = self.node(_OPERATORS[name], *inputs)
        return self.node("Cast", result, to=self.element_type) if name in ("at_most", "equal") else result

    def dense(self, rows: str, weights: Array, bias: Array | None = None) -> str:
        constants = [self.constant(array) for array in (weights, bias) if array is not None]
        return self.node("Gemm", rows, *constants, transB=1)

    def join(self, blocks: Sequence[str]) -> str:
        return blocks[0] if len(blocks) == 1 else self.node("Concat", *blocks, axis=1)

    def reduce(self, name: str, rows: str) -> str:
        if name == "sum":
            return self.node("ReduceSum", rows, self.constant([1], np.int64))
        return self.node(f"Reduce{name.title()}", rows, axes=[1])

    def column(self, rows: str, index: int) -> str:
        return self.node("Gather", rows, self.constant([index], np.int64), axis=1)
