"""A network's shape, its weights as one vector, and the starting values of those weights."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.transfers import TRANSFERS, require_monotone
from nnclay.errors import InputError


@dataclass(frozen=True)
class Architecture:
    """The shape of a network, and the layout of its weights in one vector.

    Each layer is stored as the matrix [weights | bias], row by row. In the last layer, any skip weights come
    just before the bias.
    """

    sizes: tuple[int, ...]  # the number of inputs, of neurons in each hidden layer, and of outputs
    transfers: tuple[str, ...]
    skip: bool = False  # whether a linear path leads from the inputs straight to the output layer

    @cached_property
    def shapes(self) -> list[tuple[int, int]]:
        shapes = [(after, before + 1) for before, after in zip(self.sizes, self.sizes[1:], strict=False)]
        if self.skip:
            shapes[-1] = (shapes[-1][0], shapes[-1][1] + self.sizes[0])
        return shapes

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum([rows * columns for rows, columns in self.shapes]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @cached_property
    def _layout(self) -> list[tuple[slice, tuple[int, int]]]:
        return list(zip(self.spans, self.shapes, strict=True))

    @property
    def n_weights(self) -> int:
        return self.spans[-1].stop

    def matrices(self, weights: Array) -> list[Array]:
        """Return each layer's matrix [weights | bias] as a view of the vector `weights`."""
        return [weights[span].reshape(shape) for span, shape in self._layout]

    def network(self, weights: Array) -> Network:
        matrices = self.matrices(weights)
        layers = tuple(
            Layer(matrix[:, :width].copy(), matrix[:, -1].copy(), transfer)
            for matrix, width, transfer in zip(matrices, self.sizes, self.transfers, strict=False)
        )
        return Network(layers, matrices[-1][:, self.sizes[-2] : -1].copy() if self.skip else None)

    def vector(self, network: Network) -> Array:
        parts = [[layer.weights, layer.bias] for layer in network.layers]
        if network.skip is not None:
            parts[-1].insert(1, network.skip)
        return np.concatenate([np.column_stack(part).ravel() for part in parts])

    def signs(self, directions: Array) -> Array | None:
        """The sign that each weight must have (0 for any) for the outputs to follow the `directions`.

        If every transfer function rises, it is enough that the first layer's weights have their input's sign
        and that all later weights are positive. Returns None if no input has a direction.
        """
        if not directions.any():
            return None
        require_monotone(self.transfers)
        signs = np.zeros(self.n_weights)
        for depth, (matrix, width) in enumerate(zip(self.matrices(signs), self.sizes, strict=False)):
            matrix[:, :width] = 1.0 if depth else directions
        if self.skip:
            self.matrices(signs)[-1][:, self.sizes[-2] : -1] = directions
        return signs

    def flatten(self, layers: list[tuple[Array, Array]]) -> Array:
        """Check a user's list of (weights, bias), with weights as (out, in), and pack it into one vector."""
        if len(layers) != len(self.shapes):
            raise InputError(f"initial holds {len(layers)} layers, and the network has {len(self.shapes)}.")
        parts = []
        for number, ((weights, bias), (rows, columns)) in enumerate(zip(layers, self.shapes, strict=True), 1):
            matrix, vector = np.asarray(weights, dtype=float), np.asarray(bias, dtype=float).ravel()
            if matrix.ndim < 2 and 1 in (rows, columns - 1) and matrix.size == rows * (columns - 1):
                matrix = matrix.reshape(rows, columns - 1)
            if matrix.shape != (rows, columns - 1) or len(vector) != rows:
                raise InputError(
                    f"initial layer {number} has weights {matrix.shape} and {len(vector)} biases; "
                    f"it needs {(rows, columns - 1)} and {rows}."
                )
            parts.append(np.column_stack([matrix, vector]).ravel())
        return np.concatenate(parts)


def with_signs(weights: Array, signs: Array | None) -> Array:
    """Give each weight its required sign, and keep its size. A sign of 0 leaves the weight as it is."""
    return weights if signs is None else np.where(signs == 0, weights, signs * np.abs(weights))


def nguyen_widrow(architecture: Architecture, rng: np.random.Generator) -> Array:
    """Draw starting weights after Nguyen and Widrow (1990), as MATLAB's `initnw` does.

    The neurons' active regions are spread evenly over inputs in [−1, 1]. With S neurons and R inputs, each
    neuron's weights get the length 0.7·S^(1/R) times the half-width of its transfer's active region.
    """
    weights = rng.uniform(-1, 1, architecture.n_weights)
    previous = "purelin"
    for matrix, transfer in zip(architecture.matrices(weights), architecture.transfers, strict=True):
        if half_width := TRANSFERS[transfer].active_half_width:
            slopes, neurons = matrix[:, :-1], len(matrix)
            length = 0.7 * neurons ** (1 / slopes.shape[1]) * half_width
            slopes *= length / np.linalg.norm(slopes, axis=1, keepdims=True)
            spread = np.linspace(-1, 1, neurons) if neurons > 1 else 0.0
            matrix[:, -1] = length * spread * np.sign(slopes[:, 0])
            if TRANSFERS[previous].is_between_0_and_1:
                matrix[:, -1] -= slopes.sum(axis=1)
                slopes *= 2
        previous = transfer
    return weights
