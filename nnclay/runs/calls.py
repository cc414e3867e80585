"""`train` and `sweep`: a whole study from X and y, in one call."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np

from nnclay.errors import InputError, listing, suggestion
from nnclay.files import StrPath, real_destination
from nnclay.progress import Progress, shown_progress
from nnclay.reader import load_table
from nnclay.runs.call_tables import (
    as_list,
    frame_of_test,
    given_parts,
    table_of_call,
    with_coded_categories,
)
from nnclay.runs.config import parse_config
from nnclay.runs.folds_file import write_folds
from nnclay.runs.outputs import write_frame
from nnclay.runs.ownership import FOLDS_FILE, TABLE_FILE, TEST_FILE
from nnclay.runs.run import Run
from nnclay.runs.study import Job, as_its_sweep_began, run_on, selected, with_flattery
from nnclay.runs.sweep_section import AXES
from nnclay.studies.sweep.shapes import neurons_text
from nnclay.training.preparation.design import KINDS
from nnclay.training.preparation.given_folds import fold_count
from nnclay.training.preparation.times import index_warnings
from nnclay.training.trainers.spec import SETTINGS

Trainer = Literal["lm", "bayes", "torch"]
Shape = int | tuple[int, ...]
# Keys of a config's [data] that may be given beside a network's settings.
_DATA_KEYS = (
    "inputs",
    "optional",
    "categories",
    "rising",
    "falling",
    "gaps",
    "slips",
    "drop_impossible",
    "map",
    "set",
    "credit",
    "synthetic",
    "folds",
)
_SWEEP_KEYS = ("folds", "timeout", "metric", "keep", "storage", "depth", "callback")
_LONGEST_LIST = 10_000
_NAMED_AXES = ("trainers", "transfers", "output_transfers")
_OUR_NAMES = {
    "lr": "learning_rate",
    "activation": "transfer",
    "epochs": "max_epochs",
    "n_jobs": "jobs",
}
_AXIS_OF = {
    "trainer": "trainers",
    "hidden": "neurons",
    "transfer": "transfers",
    "hidden_transfer": "transfers",
    "output_transfer": "output_transfers",
}


def _plain(value: Any) -> Any:
    """Convert NumPy's numbers to Python's, and any sequence to a list, since a config takes only those."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, range) and value[_LONGEST_LIST:]:
        raise InputError(f"{value} has too many values to try. Give a step, or a shorter range.")
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return [_plain(part) for part in value]
    return value


def _given(**values: Any) -> dict[str, Any]:
    return {name: _plain(value) for name, value in values.items() if value is not None}


def _unknown_argument(name: str, known: Sequence[str]) -> InputError:
    hint = f" Use {_OUR_NAMES[name]}." if name in _OUR_NAMES else suggestion(name, known)
    hint = hint or f" A network's settings are {listing(list(SETTINGS), 30)}."
    return InputError(f"There is no argument '{name}'.{hint}")


def _run(
    arguments: Mapping[str, Any],
    settings: dict[str, Any],
    model: dict[str, Any],
    progress: Progress,
    **sections: Any,
) -> Run:
    """Run the study that a call of `train` or `sweep` describes.

    `arguments` holds the parameters that both functions have, and `settings` their further keywords.
    """
    roles = {"group": arguments["groups"], "site": arguments["sites"], "weight": arguments["sample_weight"]}
    cv, time = arguments["cv"], arguments["time"]
    roles["fold"] = cv if isinstance(cv, str) else settings.pop("fold", None)
    roles["time"] = None if isinstance(time, bool) else time
    frame, data = table_of_call(arguments["X"], arguments["y"], roles)
    if cv is not None and settings.keys() & {"fold", "folds"}:
        raise InputError("Give the folds once, as cv.")
    data |= _given(folds=fold_count(cv), time=True if time is True else None)
    gives_folds = cv is not None and not isinstance(cv, str) and fold_count(cv) is None
    exclude = _given(exclude=as_list(settings.pop("exclude", None)))
    top = _given(seed=settings.pop("random_state", arguments["seed"]), jobs=arguments["jobs"])
    for name, value in _given(**settings).items():
        if name in _DATA_KEYS:
            data[name] = as_list(value) if name in ("inputs", "optional", "rising", "falling") else value
        elif name in SETTINGS:
            model[name] = value
        else:
            raise _unknown_argument(name, [*arguments, *SETTINGS, *_DATA_KEYS])
    out, test, test_frame, extras = arguments["out"], arguments["test"], None, {}

    def stored_as(name: str) -> str:
        return "-" if out is None else str(Path(real_destination(out), name))

    data |= _given(**{kind: as_list(arguments[kind]) for kind in KINDS})
    data |= _given(ratios=arguments["ratios"], soil=arguments["soil"])
    data |= {} if arguments["design"] == "auto" else {"design": arguments["design"]}
    if frame is not None:
        data = with_coded_categories(data, frame)
        data["table"], extras[TABLE_FILE] = stored_as(TABLE_FILE), partial(write_frame, frame)
    if gives_folds:
        data["folds_file"] = stored_as(FOLDS_FILE)
    if isinstance(test, str | os.PathLike | Real | None):
        data |= _given(test=os.fspath(test) if isinstance(test, os.PathLike) else test)
    else:
        test_frame = frame_of_test(test, arguments["X"], data)
        data["test"], extras[TEST_FILE] = stored_as(TEST_FILE), partial(write_frame, test_frame)
    if arguments["sensitivity"] or exclude:
        sections["sensitivity"] = exclude
    model |= _given(level=arguments["level"])
    config = parse_config({**top, "data": data, "model": model, **sections}, "Arguments")
    config = as_its_sweep_began(config, out, arguments["overwrite"])
    files = config.data.files if frame is None else ()
    loaded = load_table(files if frame is None else frame, config.data.read_options())
    parts = given_parts(cv, frame, loaded, config.data, config.seed) if gives_folds else None
    if parts is not None:
        extras[FOLDS_FILE] = partial(write_folds, parts)
    job = Job(files, arguments["overwrite"], progress, True, extras=extras)
    selection = selected(config, loaded, parts, test_frame)
    for warning in index_warnings(arguments["X"]) if time is True else ():
        selection = with_flattery(selection, warning)
    return run_on(selection, config, out, job)


def train(
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    sites: Any = None,
    sample_weight: Any = None,
    cv: Any = None,
    time: Any = None,
    test: Any = None,
    design: Literal["auto", "observed", "designed"] = "auto",
    integers: Sequence[str] | None = None,
    continuous: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    ratios: bool | None = None,
    soil: bool | None = None,
    trainer: Trainer | Literal["default"] = "default",
    neurons: Shape | None = None,
    transfer: str | None = None,
    sensitivity: bool = False,
    level: float = 0.9,
    seed: int = 0,
    jobs: int | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
    progress: bool | Progress = True,
    **settings: Any,
) -> Run:
    """Train a model, measure its error on rows that it never saw, and compare it with others.

    Parameters
    ----------
    X : DataFrame, array or path
        The inputs, or a whole table if `y` names its columns. It is read as a file is.
    y : Series, DataFrame, array, str or list of str
        The targets, or their names in X.
    groups : array or str, default=None
        Each row's soil or other group, or that column's name. A group is held out whole.
    sites : array or str, default=None
        Each row's site. The error and the intervals are then for a new site.
    sample_weight : array or str, default=None
        Each row's weight in the fit.
    cv : int, splitter, list of pairs or str, default=None
        The [folds](splits.md#your-own-folds) that decide the ranking, the stated error and the intervals: a
        number, any splitter of scikit-learn, (train, test) pairs of positions in X, or the name of a
        column of fold labels.
    time : str, bool or array, default=None
        The column that gives the rows' [order in time](splits.md#rows-in-time-order), or True if they are in
        that order. Every fold then tests rows that follow its training rows.
    test : tuple, DataFrame, path or float, default=None
        A [test set](splits.md#a-test-set): (X, y), a table of inputs and targets, or a share of the rows.
        Nothing is trained or chosen on it, and the verdict and the model's card quote its error.
    design : str, default="auto"
        "observed" if new rows will be like these, or "designed" if someone chose the inputs' levels. See
        [decisions](decisions.md) for this and the next five.
    integers : list of str, default=None
        Inputs that are counts, and so never a fraction.
    continuous : list of str, default=None
        Inputs that can be a fraction, though these rows hold only whole numbers.
    categorical : list of str, default=None
        Inputs whose numbers are the codes of categories.
    ratios : bool, default=None
        Whether errors count as ratios. By default, they do for a target that spans decades.
    soil : bool, default=None
        Whether columns such as `Ip` are soil tests. By default, the headers and values must show it.
    trainer : str, default="default"
        "default" trains the default model, an ensemble. "lm" (Levenberg-Marquardt), "bayes" (Bayesian
        regularisation) and "torch" each train a single network.
    neurons : int or tuple of int, default=None
        The neurons in each hidden layer of a single network.
    transfer : str, default=None
        The [transfer function](networks.md#transfer-functions) of a single network's hidden layers.
    sensitivity : bool, default=False
        Also run the exclusion study, Sobol' indices and a learning curve.
    level : float, default=0.9
        The share of new rows that the intervals should cover.
    seed : int, default=0
        The same number gives the same result.
    jobs : int, default=None
        Worker processes; -1 for one per core. By default, several are used only for work that is long enough
        to gain from them.
    out : str or path, default=None
        A folder for the model, the report and a copy of the rows. Without it, nothing is written.
    overwrite : bool, default=False
        Replace the files of an earlier run in that folder.
    progress : bool or callable, default=True
        Show the progress of long work on standard error, or call progress(label, done, total).
    settings : keywords
        Any other [setting of a network](networks.md#settings). Also `inputs`, `optional`, `categories`,
        `rising`, `falling`, `gaps`, `slips`, `drop_impossible`, `map`, `set`, `credit` and `synthetic`, as in
        a config's [data], and `exclude`, as in `sensitivity`.

    Returns
    -------
    Run
        The results of the study, with the trained `model`.
    """
    arguments = dict(locals())
    if trainer == "default" and (neurons is not None or transfer is not None):
        raise InputError(
            'neurons and transfer describe one network, so set trainer to "lm", "bayes" or "torch".'
        )
    model = _given(trainer=trainer, hidden=settings.pop("hidden", neurons), hidden_transfer=transfer)
    if isinstance(model.get("hidden"), int):
        model["hidden"] = [model["hidden"]]
    with shown_progress(progress) as shown:
        return _run(arguments, settings, model, shown)


def sweep(
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    sites: Any = None,
    sample_weight: Any = None,
    cv: Any = None,
    time: Any = None,
    test: Any = None,
    design: Literal["auto", "observed", "designed"] = "auto",
    integers: Sequence[str] | None = None,
    continuous: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    ratios: bool | None = None,
    soil: bool | None = None,
    neurons: Iterable[Shape] | int | str | None = None,
    transfers: Sequence[str] | None = None,
    trainers: Sequence[Trainer] | None = None,
    learning_rate: float | Sequence[float] | None = None,
    weight_decay: float | Sequence[float] | None = None,
    dropout: float | Sequence[float] | None = None,
    max_epochs: int | Sequence[int] | None = None,
    repeats: int | None = None,
    trials: int | None = None,
    compare: bool = True,
    sensitivity: bool = False,
    level: float = 0.9,
    seed: int = 0,
    jobs: int | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
    progress: bool | Progress = True,
    **settings: Any,
) -> Run:
    """Cross-validate a grid of networks, or search for the best. A grid tries every value in each list.

    Parameters
    ----------
    X : DataFrame, array or path
        As for `train`.
    y : Series, DataFrame, array, str or list of str
        As for `train`.
    groups : array or str, default=None
        As for `train`.
    sites : array or str, default=None
        As for `train`.
    sample_weight : array or str, default=None
        As for `train`.
    cv : int, splitter, list of pairs or str, default=None
        As for `train`.
    time : str, bool or array, default=None
        As for `train`.
    test : tuple, DataFrame, path or float, default=None
        As for `train`.
    design : str, default="auto"
        As for `train`.
    integers : list of str, default=None
        As for `train`.
    continuous : list of str, default=None
        As for `train`.
    categorical : list of str, default=None
        As for `train`.
    ratios : bool, default=None
        As for `train`.
    soil : bool, default=None
        As for `train`.
    neurons : iterable or str, default=None
        The sizes to try, such as `range(2, 26)`, which is a grid's default. `[8, (32, 16)]` tries one layer
        of 8 neurons, and two layers of 32 and 16.
    transfers : list of str, default=None
        The [transfer functions](networks.md#transfer-functions) to try. A grid's default is "tansig".
    trainers : list of str, default=None
        The trainers to try, among "lm", "bayes" and "torch". A grid's default is "lm".
    learning_rate : float or list, default=None
        PyTorch's learning rate. A grid's default is 0.03, except on a [large table](sweeps.md#large-tables).
        A search tries anything between the least and the greatest value given.
    weight_decay : float or list, default=None
        PyTorch's penalty on large weights. On a small table, a grid's default is 0.05.
    dropout : float or list, default=None
        The share of hidden neurons that PyTorch leaves out of each step. By default there is no dropout.
    max_epochs : int or list, default=None
        The most epochs to train for. On a small table, a grid's default is 300 for "torch" and else 1000.
    repeats : int, default=None
        How often a grid cross-validates each cell; by default, 3 times, or once from 2,000 rows.
    trials : int, default=None
        Search with this many trials, in place of a grid.
    compare : bool, default=True
        Also test the default model and the baselines, to say whether the winner beats them.
    sensitivity : bool, default=False
        As for `train`.
    level : float, default=0.9
        As for `train`.
    seed : int, default=0
        As for `train`.
    jobs : int, default=None
        As for `train`.
    out : str or path, default=None
        A folder for the results and a copy of the rows. The same call then resumes after an interruption,
        and further cells or trials are added to the old.
    overwrite : bool, default=False
        As for `train`.
    progress : bool or callable, default=True
        As for `train`.
    settings : keywords
        As for `train`. Also `output_transfers`, `folds`, `timeout`, `metric`, `keep`, `storage`, `depth` and
        `callback`, as in a config's [sweep].

    Returns
    -------
    Run
        The results are in its `grid` or `trials`. Its `model` is the winner, and `pick` trains any other.
    """
    arguments = dict(locals())
    section = _given(neurons=neurons, transfers=transfers, trainers=trainers, repeats=repeats, trials=trials)
    section |= {} if compare is True else {"compare": _plain(compare)}
    for name in [name for name in settings if name in (*_AXIS_OF, "output_transfers", *_SWEEP_KEYS)]:
        if _AXIS_OF.get(name) in section:
            raise InputError(f"Give either {name} or {_AXIS_OF[name]}.")
        section |= _given(**{_AXIS_OF.get(name, name): settings.pop(name)})
    section |= {name: as_list(value) for name, value in section.items() if name in _NAMED_AXES}
    model = _given(learning_rate=learning_rate, weight_decay=weight_decay, dropout=dropout)
    if section.keys() & {"trials", "timeout"}:
        if "neurons" in section and not isinstance(section["neurons"], str):  # a config takes two for a range
            section["neurons"] = neurons_text(section["neurons"])
        section |= _given(max_epochs=max_epochs, device=settings.pop("device", None))
    else:
        model |= _given(max_epochs=max_epochs)
        section.setdefault("neurons", AXES["neurons"][1])
    with shown_progress(progress) as shown:
        return _run(arguments, settings, model, shown, sweep=section)
