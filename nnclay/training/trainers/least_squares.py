"""A network's errors on a set of rows, with analytic derivatives.

J is the Jacobian of the outputs by the weights. Arrays hold one column for each row of data, so that the
products below run along contiguous memory. Rows are taken in blocks, so memory does not grow with their
number.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk

from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.arithmetic.transfers import TRANSFERS, Transfer
from nnclay.errors import InputError
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.normal_equations import DualSystem, PrimalSystem, System

# JᵀJ for this many weights takes 200 MB, and each solve about a second.
MAX_WEIGHTS = 5000
_BLOCK_ROWS = 1024


def require_trainable(architecture: Architecture) -> None:
    if architecture.n_weights > MAX_WEIGHTS:
        raise InputError(
            f"This network has {architecture.n_weights:,} weights; Levenberg-Marquardt is limited to "
            f"{MAX_WEIGHTS:,}, as its memory grows with their square. Use fewer neurons, or the PyTorch "
            'trainer (TorchMLPRegressor, or trainer = "torch" in a config).'
        )


class _Pass(NamedTuple):
    """The values in one block of rows' forward pass through the network."""

    matrices: list[Array]  # each layer's [weights | bias]
    signals: list[Array]  # each layer's input, which ends in a row of ones, and then the outputs
    sums: list[Array]  # each layer's summed input, or its output if the slope needs only that
    residuals: Array


def _activate(transfer: Transfer, matrix: Array, inputs: Array, out: Array) -> Array:
    """Write a layer's output into `out`, and return its entry in `_Pass.sums`."""
    if transfer.into is not None:
        return transfer.into(matrix, inputs, out)
    summed = matrix @ inputs
    out[:] = transfer.function(NUMPY, summed)
    return summed


def _gram(rows: Array, total: Array | None = None) -> Array:
    """Compute rows·rowsᵀ as a lower triangle in Fortran order. If `total` is given, add to it in place."""
    if total is None:
        return dsyrk(1.0, rows.T, trans=1, lower=1)
    return dsyrk(1.0, rows.T, beta=1.0, c=total, trans=1, lower=1, overwrite_c=1)


def _measured_variance(column: Array) -> float:
    measured = column[~np.isnan(column)]
    return measured.var() if len(measured) else 0.0


class LeastSquares:
    """The least-squares problem of one network on a set of rows.

    A residual is (target − output)·error_scale·√(row weight). Targets and outputs are scaled, and
    `error_scale` restores their original units.
    """

    def __init__(
        self,
        architecture: Architecture,
        inputs: Array,
        targets: Array,
        error_scale: Array | None = None,
        row_weights: Array | None = None,
    ) -> None:
        """A target that is NaN was not measured, and has no error."""
        self.architecture = architecture
        self._scale = np.ones((targets.shape[1], 1)) if error_scale is None else error_scale[:, None]
        self.n_residuals, self._size = float(targets.size), targets.size
        measured = ~np.isnan(targets)
        self._shared_weights = bool(measured.all())  # all outputs of a row then have the same weight
        variances = targets.var(axis=0)
        roots = None
        if row_weights is not None or not self._shared_weights:
            weights = measured * (1.0 if row_weights is None else row_weights[:, None])
            self.n_residuals, roots = float(weights.sum()), np.sqrt(weights)
            variances = np.array([_measured_variance(column) for column in targets.T])
            targets = np.nan_to_num(targets)
        self.target_variance = float((variances * self._scale.ravel() ** 2).mean()) or 1.0
        # The dual system needs all its rows in one block. It is used only with fewer residuals than weights.
        size = max(_BLOCK_ROWS, architecture.n_weights // targets.shape[1])
        self._blocks, self._roots, self._scales = [], [], []
        for start in range(0, len(inputs), size):
            rows = inputs[start : start + size]
            with_ones = np.ones((rows.shape[1] + 1, len(rows)))
            with_ones[:-1] = rows.T
            self._blocks.append((with_ones, np.ascontiguousarray(targets[start : start + size].T)))
            block_roots = None if roots is None else np.ascontiguousarray(roots[start : start + size].T)
            self._roots.append(block_roots)
            self._scales.append(self._scale if block_roots is None else self._scale * block_roots)
        self._transfers = [TRANSFERS[name] for name in architecture.transfers]
        self._last: tuple[Array, _Pass] | None = None

    def _forward(self, weights: Array, block: int) -> _Pass:
        if self._last is not None and self._last[0] is weights:
            return self._last[1]
        inputs, targets = self._blocks[block]
        matrices = self.architecture.matrices(weights)
        signals, sums = [inputs], []
        for index, matrix in enumerate(matrices[:-1]):
            signal = np.empty((matrices[index + 1].shape[1], inputs.shape[1]))
            neurons = len(matrix)
            sums.append(_activate(self._transfers[index], matrix, signals[-1], signal[:neurons]))
            signal[neurons:] = inputs if len(signal) > neurons + 1 else 1.0
            signals.append(signal)
        outputs = np.empty(targets.shape)
        sums.append(_activate(self._transfers[-1], matrices[-1], signals[-1], outputs))
        residuals = targets - outputs
        residuals *= self._scales[block]
        forward = _Pass(matrices, [*signals, outputs], sums, residuals)
        if len(self._blocks) == 1:  # keep the pass, since an accepted trial step is linearised next
            self._last = (weights, forward)
        return forward

    def _slope(self, forward: _Pass, layer: int) -> Array:
        """The derivative of a layer's transfer function, as (neuron, row)."""
        summed = forward.sums[layer]
        return self._transfers[layer].slope(NUMPY, summed, forward.signals[layer + 1][: len(summed)])

    def squared_error(self, weights: Array) -> float:
        total = 0.0
        for block in range(len(self._blocks)):
            residuals = self._forward(weights, block).residuals.ravel()
            total += residuals.dot(residuals)
        return float(total)

    def _sensitivities(self, forward: _Pass, block: int = 0) -> tuple[list[Array], Array]:
        """Backpropagate ∂output/∂(summed input), scaled as the residuals are.

        Returns it for each hidden layer as (neuron, output, row), and then for the last layer.
        """
        matrices, transfers, sizes = forward.matrices, self.architecture.transfers, self.architecture.sizes
        last = self._scales[block]
        if transfers[-1] != "purelin":
            last = last * self._slope(forward, len(matrices) - 1)
        hidden: list[Array] = []
        for index in range(len(matrices) - 1, 0, -1):
            back = matrices[index][:, : sizes[index]].T
            pulled = np.tensordot(back, hidden[0], 1) if hidden else back[:, :, None] * last
            hidden.insert(0, pulled * self._slope(forward, index - 1)[:, None])
        return hidden, last

    def jacobian(self, weights: Array, block: int = 0) -> Array:
        """Return Jᵀ for one block of rows, as (weight, output, row)."""
        _, signals, _, residuals = forward = self._forward(weights, block)
        hidden, last = self._sensitivities(forward, block)
        architecture = self.architecture
        jacobian = np.empty((architecture.n_weights, *residuals.shape))
        parts = [
            jacobian[span].reshape(*shape, *residuals.shape)
            for span, shape in zip(architecture.spans, architecture.shapes, strict=True)
        ]
        for part, sensitivity, signal in zip(parts, hidden, signals, strict=False):
            np.multiply(sensitivity[:, None], signal[None, :, None], out=part)
        parts[-1][:] = 0.0
        for output in range(len(residuals)):
            np.multiply(signals[-2], last[output], out=parts[-1][output, :, output])
        return jacobian

    def linearise(self, weights: Array, allow_dual: bool = True) -> System:
        """Build the normal equations at `weights`, in their dual form if that is allowed and is smaller."""
        if allow_dual and self._size < len(weights):
            return self._dual(weights)
        has_one_hidden_layer = len(self.architecture.sizes) == 3
        if has_one_hidden_layer and self.architecture.transfers[-1] == "purelin" and self._shared_weights:
            return self._primal_of_linear_outputs(weights)
        gram, gradient = None, np.zeros(len(weights))
        for block in range(len(self._blocks)):
            jacobian = self.jacobian(weights, block).reshape(len(weights), -1)
            gram = _gram(jacobian, gram)
            gradient += jacobian @ self._forward(weights, block).residuals.ravel()
        assert gram is not None
        return PrimalSystem(weights, gradient, gram)

    @cached_property
    def _shared_layout(self) -> tuple[Array, Array, Array]:
        """The parts of `_primal_of_linear_outputs` that stay the same from one epoch to the next.

        They are the flat index into BBᵀ of each pair of weights, the flat index of each weight with each
        output's residuals, and the matrix C with the output layer's columns filled in.
        """
        (neurons, width), (outputs, fan_in) = self.architecture.shapes
        first = neurons * width
        rows = np.concatenate([np.arange(first), np.tile(first + np.arange(fan_in), outputs)])
        coefficients = np.zeros((outputs, len(rows)))
        coefficients[:, first:] = np.repeat(np.diagflat(self._scale), fan_in, axis=1)
        starts = rows * (first + fan_in + outputs)
        return starts[:, None] + rows, starts[:, None] + first + fan_in + np.arange(outputs), coefficients

    def _primal_of_linear_outputs(self, weights: Array) -> PrimalSystem:
        """Build the primal system of a network with one hidden layer and linear outputs, without forming J.

        Row p of Jᵀ for output k is C[k, p] times a row of a basis B that all outputs share. So JᵀJ = (CᵀC) ∘
        BBᵀ, where ∘ multiplies elementwise, and one Gram matrix serves any number of outputs.
        """
        (neurons, width), (outputs, fan_in) = self.architecture.shapes
        first = neurons * width
        gram = None
        for block in range(len(self._blocks)):
            matrices, (inputs, hidden, _), _, residuals = forward = self._forward(weights, block)
            # With the residuals as its last rows, the same product also gives the gradient.
            basis = np.empty((first + fan_in + outputs, inputs.shape[1]))
            slope = self._slope(forward, 0)
            roots = self._roots[block]
            if roots is not None:
                slope, hidden = slope * roots[0], hidden * roots[0]
            np.multiply(slope[:, None], inputs, out=basis[:first].reshape(neurons, width, -1))
            basis[first:-outputs] = hidden
            basis[-outputs:] = residuals
            gram = _gram(basis, gram)
        assert gram is not None
        pairs, with_residuals, coefficients = self._shared_layout
        coefficients[:, :first] = (matrices[1][:, :neurons] * self._scale).repeat(width, axis=1)
        full = dsyrk(1.0, coefficients.T, lower=1)
        full *= gram.T.take(pairs).T
        return PrimalSystem(weights, np.vecdot(coefficients.T, gram.T.take(with_residuals)), full)

    @cached_property
    def _input_kernel(self) -> Array:
        inputs, targets = self._blocks[0]
        return np.asfortranarray(np.tile(inputs.T @ inputs, (len(targets), len(targets))))

    def _dual(self, weights: Array) -> DualSystem:
        """Build the dual system without forming J.

        JJᵀ is the sum over the layers of (sensitivitiesᵀ·sensitivities) ∘ (inputsᵀ·inputs).
        """
        matrices, signals, _, residuals = forward = self._forward(weights, 0)
        hidden, last = self._sensitivities(forward)
        outputs, rows = residuals.shape
        gram = _gram(hidden[0].reshape(len(hidden[0]), -1).T.copy())
        gram *= self._input_kernel
        for sensitivity, signal in zip(hidden[1:], signals[1:], strict=False):
            kernel = np.tile(signal.T @ signal, (outputs, outputs))
            gram += _gram(sensitivity.reshape(len(sensitivity), -1).T.copy()) * kernel
        for output in range(outputs):
            span = slice(output * rows, (output + 1) * rows)
            gram[span, span] += dsyrk(1.0, (signals[-2] * last[output]).T, lower=1)

        def transposed_times(vector: Array) -> Array:
            shaped = vector.reshape(outputs, rows)
            pulls = [(sensitivity * shaped).sum(axis=1) for sensitivity in hidden] + [last * shaped]
            return np.concatenate(
                [np.dot(pull, signal.T).ravel() for pull, signal in zip(pulls, signals, strict=False)]
            )

        def times_weights() -> Array:
            total = last * (matrices[-1] @ signals[-2])
            for sensitivity, matrix, signal in zip(hidden, matrices, signals, strict=False):
                total += (sensitivity * (matrix @ signal)[:, None]).sum(axis=0)
            return total.ravel()

        flat = residuals.ravel()
        return DualSystem(weights, transposed_times(flat), gram, flat, transposed_times, times_weights)
