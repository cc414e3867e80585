"""A module that was trained in PyTorch, as an ordinary model."""

from __future__ import annotations

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch.overrides import TorchFunctionMode

from nnclay.arithmetic.card import GAP_CODE, Json, ModelCard
from nnclay.arithmetic.fingerprint import EARLIER, lineage, overlaps
from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.interval import DEFAULT_LEVEL, require_level
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.ops import HUGE, Array
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.arithmetic.torch_module import CalculationModule, remembered_rows
from nnclay.errors import InputError, counted
from nnclay.estimators import frames
from nnclay.estimators.scalers import scaling_of
from nnclay.estimators.torch_layers import fine_tuned, network_of
from nnclay.models.base import Model
from nnclay.models.networks import NetworkModel
from nnclay.soil.evidence import ABOUT_SOIL
from nnclay.training.pipeline import Prepared, assemble, central_predictions, fingerprint_of, with_intervals
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.deciding import with_design
from nnclay.training.preparation.grouping import find_groups

_TOLERANCE = 1e-5  # as a share of the outputs' size; nnclay's gelu is off by up to 1e-7 in each neuron


class _StayingInFloat64(TorchFunctionMode):
    """Many a forward begins with `x.float()`, which would clash with the float64 copy that is checked."""

    def __torch_function__(self, function: Any, types: Any, arguments: Any = (), options: Any = None) -> Any:
        result = function(*arguments, **(options or {}))
        is_cast = function in (torch.Tensor.float, torch.Tensor.to) and result.is_floating_point()
        return arguments[0].double() if is_cast else result


def _plain(values: Any) -> Any:
    return values.detach().cpu().numpy() if torch.is_tensor(values) else frames.as_pandas(values)


def _matrix(values: Any, name: str) -> Array:
    try:
        matrix = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers, as the module takes and gives them.") from error
    if matrix.ndim not in (1, 2) or not matrix.size or np.isinf(matrix).any():
        raise InputError(f"{name} must be a table of finite numbers; got shape {matrix.shape}.")
    return matrix.reshape(len(matrix), -1)


def _module_matrix(card: ModelCard, x: Array) -> Array:
    """The matrix that the module takes: the numeric inputs in order, then one indicator for each category."""
    pairs = list(zip(card.inputs, x.T, strict=True))
    flags = [column == code for variable, column in pairs for code in range(len(variable.categories))]
    return np.column_stack([*(column for variable, column in pairs if not variable.categories), *flags])


def _coded(card: ModelCard, X: Any, width: int) -> Array:
    """One column for each input, from a frame that names them or from the matrix that the module takes."""
    if isinstance(X, pd.DataFrame) and set(card.input_names) <= set(X.columns):
        columns = Inputs({name: X[name].to_numpy() for name in card.input_names}, card).columns
        return np.column_stack([columns[name] for name in card.input_names]).astype(float)
    matrix = _matrix(X, "X")
    if matrix.shape[1] != width:
        raise InputError(f"X has {matrix.shape[1]} columns, and the module takes {width}.")
    numbers, start, coded = iter(matrix.T), sum(not v.categories for v in card.inputs), []
    for variable in card.inputs:
        flags = matrix[:, start : start + len(variable.categories)]
        start += len(variable.categories)
        coded.append(
            np.where(flags.any(axis=1), flags.argmax(axis=1), GAP_CODE) if flags.size else next(numbers)
        )
    return np.column_stack(coded).astype(float)


def _converted(
    module: torch.nn.Module, X: Any, y: Any, x_scaler: Any, y_scaler: Any
) -> tuple[Surrogate, Array]:
    """Convert the module to networks, without a domain or intervals.

    Also returns X with one column per input.
    """
    if isinstance(module, CalculationModule):
        if x_scaler is not None or y_scaler is not None:
            raise InputError(
                "A module from to_torch() works in physical units already. Leave out the scalers."
            )
        tuned = fine_tuned(module)
        return tuned, _coded(tuned.card, X, module.width)
    x, targets = _matrix(X, "X"), _matrix(y, "y")
    network, names = network_of(module, x.shape[1]), frames.input_names(X, x.shape[1])
    if (network.n_inputs, network.n_outputs) != (x.shape[1], targets.shape[1]):
        raise InputError(
            f"The module takes {network.n_inputs} columns and gives {network.n_outputs}; "
            f"X has {x.shape[1]} and y has {targets.shape[1]}."
        )
    target_names = frames.target_names(y, np.shape(y))
    before = scaling_of(x_scaler, x, names, "x_scaler")
    after = scaling_of(y_scaler, targets, target_names, "y_scaler")
    member = Member(tuple(names), before, network, after, np.eye(targets.shape[1]))
    is_soil = frames.soil_of(X, y, None).decided == ABOUT_SOIL
    outputs, predicted = (
        frames.numeric_variables(target_names, targets, is_soil),
        after.reverse(network(before.apply(x))),
    )
    # A floor must not change what the module gives for these rows.
    floor = np.where((targets < 0).any(axis=0) | (predicted < 0).any(axis=0), -HUGE, 0.0)
    return Surrogate(
        ModelCard("", frames.numeric_variables(names, x, is_soil), outputs, ""), (member,), floor=floor
    ), x


def _dataset(card: ModelCard, x: Array, y: Array, groups: Any) -> Dataset:
    labels = None if groups is None else np.asarray(_plain(groups))
    if (
        len(y) != len(x)
        or y.shape[1] != len(card.targets)
        or (labels is not None and labels.shape != (len(x),))
    ):
        raise InputError(
            f"y and groups need {len(x)} rows, as X has, and y {counted(len(card.targets), 'column')}."
        )
    for variable, column in zip(card.inputs, x.T, strict=True):
        unknown = column < GAP_CODE if variable.categories else False
        if np.any(unknown | (variable.is_gap(column) & (not variable.optional))):
            raise InputError(
                f"{variable.name} has a gap or an unknown category, which the module does not take."
            )
    limits = {v.name: column for v, column in zip(card.inputs, x.T, strict=True) if v.quantity}
    inputs = tuple(replace(variable, direction=0) for variable in card.inputs)  # training may have broken it
    return with_design(Dataset(inputs, card.targets, x, y, find_groups(x, y, limits, labels)[0]))


def _parts(data: Dataset, held_out: Any, has_groups: bool) -> tuple[Dataset, Dataset]:
    mask = np.asarray(_plain(held_out))
    if mask.dtype != bool or mask.shape != (len(data),):
        raise InputError(f"held_out must be True or False for each of the {len(data)} rows.")
    seen, unseen = data.take(~mask), data.take(mask)
    if any(np.isnan(part.y).all(axis=0).any() for part in (seen, unseen)):
        raise InputError("Every target needs rows that were trained on, and rows that were held out.")
    shared = int(np.isin(unseen.groups, seen.groups).sum())
    if shared:
        problem = f"{counted(shared, 'held-out row')} share a {data.group_noun} with the training rows"
        if has_groups:
            raise InputError(f"{problem}, so their error is too low. Hold out whole groups.")
        warnings.warn(f"{problem}, so the stated error may be too low. Give groups.", stacklevel=3)
    return seen, unseen


def _earlier_rows(module: torch.nn.Module, card: ModelCard, unseen: Dataset) -> list[Json]:
    """The fingerprints of the rows that the module learned from in nnclay. It refuses if any are `unseen`."""
    columns = unseen.columns | dict(zip(unseen.target_names, unseen.y.T, strict=True))
    earlier = lineage(card.fingerprint)
    was_seen = any(overlaps(stored, columns) for stored in earlier)
    for record in remembered_rows(module):
        by_position = dict(zip(record["inputs"], unseen.x.T, strict=False))
        by_position |= dict(zip(record["targets"], unseen.y.T, strict=False))
        was_seen |= any(overlaps(stored, by_position) for stored in record["fingerprints"])
        earlier += record["fingerprints"]
    if was_seen:
        raise InputError("The model behind this module was trained on rows in held_out. Hold out others.")
    return earlier


def _copied(module: torch.nn.Module) -> torch.nn.Module:
    """A deep copy. The older weight normalisation keeps a computed weight, which `deepcopy` refuses."""
    computed = [
        value
        for part in module.modules()
        for value in vars(part).values()
        if torch.is_tensor(value) and not value.is_leaf
    ]
    return copy.deepcopy(module, {id(tensor): tensor.detach().clone() for tensor in computed})


def _module_outputs(module: torch.nn.Module, matrix: Array) -> Array:
    try:
        with torch.no_grad(), _StayingInFloat64():
            outputs = module(torch.tensor(matrix))
    except RuntimeError as error:
        raise InputError(f"The module cannot be run on X in float64: {error}") from error
    if not torch.is_tensor(outputs):
        raise InputError(f"The module must return one tensor; it returns a {type(outputs).__name__}.")
    return outputs.numpy()


def _require_same_outputs(model: Surrogate, module: torch.nn.Module, data: Dataset) -> None:
    matrix, converted = _module_matrix(model.card, data.x), central_predictions(model, data)
    if not isinstance(module, CalculationModule):  # the module itself works on scaled values
        (member,) = model.members
        matrix, converted = member.input_scaling.apply(matrix), member.output_scaling.apply(converted)
    of_module = _module_outputs(module, matrix)
    if not np.isfinite(of_module).all():
        raise InputError("The module gives NaN or infinity for some rows of X.")
    if of_module.size == converted.size and len(of_module) == len(converted):
        of_module = of_module.reshape(converted.shape)
    if (
        of_module.shape != converted.shape
        or (np.abs(converted - of_module) > _TOLERANCE * np.abs(of_module).max(axis=0)).any()
    ):
        raise InputError(
            "The module computes something that its layers do not show, perhaps through a hook, or by "
            "picking out or reordering columns."
        )


def _no_better_than_the_mean(model: Surrogate, seen: Dataset, unseen: Dataset) -> list[str]:
    """The targets whose held-out error is at least that of the training rows' mean."""
    ours, of_the_mean = (
        np.nanmean((predicted - unseen.y) ** 2, axis=0)
        for predicted in (central_predictions(model, unseen), np.nanmean(seen.y, axis=0))
    )
    return [name for name, is_worse in zip(seen.target_names, ours >= of_the_mean, strict=True) if is_worse]


def from_torch(
    module: torch.nn.Module,
    X: Any,
    y: Any,
    held_out: Any,
    groups: Any = None,
    level: float = DEFAULT_LEVEL,
    *,
    x_scaler: Any = None,
    y_scaler: Any = None,
) -> Model:
    """Make a trained PyTorch module a model, with a domain, an error and intervals.

    Parameters
    ----------
    module : torch.nn.Module
        Any module whose forward is one chain of linear layers, batch normalisation, dropout and
        [transfer functions](networks.md#transfer-functions), or one from `to_torch()` after further training.
        It is left as it is.
    X : DataFrame, array or tensor
        The training rows and the held-out ones, before any scaling. A DataFrame names the inputs.
    y : DataFrame, Series, array or tensor
        The targets, before any scaling.
    held_out : array of bool
        The rows that took no part in any training or early stopping. They give the error and the intervals,
        and the others the domain.
    groups : array, default=None
        Each row's soil or other group. No group may be on both sides of `held_out`.
    level : float, default=0.9
        The share of new rows that the intervals should cover.
    x_scaler : scikit-learn scaler, default=None
        The fitted scaler that X went through before the module, such as a `StandardScaler`. It becomes
        part of the model, which then takes X in its own units.
    y_scaler : scikit-learn scaler, default=None
        The fitted scaler that y went through in training.

    Returns
    -------
    Model
        The model, which has been checked against the module's own outputs on X.
    """
    require_level(level)
    if not isinstance(module, torch.nn.Module):
        raise InputError(f"module must be a torch.nn.Module; got {type(module).__name__}.")
    module = getattr(module, "_orig_mod", module)  # the module inside one from torch.compile
    module, X, y = _copied(module).cpu().double().eval(), _plain(X), _plain(y)
    networks, x = _converted(module, X, y, x_scaler, y_scaler)
    if isinstance(y, pd.DataFrame) and set(networks.card.target_names) <= set(y.columns):
        y = y[networks.card.target_names]
    data = _dataset(networks.card, x, _matrix(y, "y"), groups)
    seen, unseen = (
        Prepared.of(part, networks.imputer) for part in _parts(data, held_out, groups is not None)
    )
    earlier = _earlier_rows(module, networks.card, unseen.data)
    record = fingerprint_of(seen.data)
    if earlier:
        record = (record or earlier[0]) | {EARLIER: earlier}
    model = assemble(seen, networks.members, "Networks that were trained in PyTorch.")
    kept = {name: getattr(networks.card, name) for name in ("credit", "caveats", "row_note")}
    combinations = unseen.probes.digits if unseen.probes else ()
    card = replace(model.card, **kept, combinations=combinations, fingerprint=record)
    model = replace(model, card=card, floor=networks.floor, shift=networks.shift)
    _require_same_outputs(model, module, data)
    method = "rows held out" + ("" if groups is None else f", {data.how_held_out}")
    model = with_intervals(model, unseen, central_predictions(model, unseen.with_probes()[1]), method, level)
    for name in _no_better_than_the_mean(model, seen.data, unseen.data):
        warnings.warn(
            f"On the held-out rows, the module predicts {name} no better than the mean does. If it was "
            "trained on scaled values, give x_scaler and y_scaler.",
            stacklevel=2,
        )
    if model.card.level is None:
        warnings.warn(
            f"{len(unseen.data)} held-out rows are too few for intervals of {level:g}.", stacklevel=2
        )
    return NetworkModel.of(model)
