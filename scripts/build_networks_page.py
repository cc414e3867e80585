"""Write docs/networks.md from the records of the settings and the transfer functions."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from nnclay.arithmetic.transfers import TRANSFERS, Transfer
from nnclay.training.trainers.setting import METHODS, OPTIMIZERS, Setting
from nnclay.training.trainers.spec import SETTINGS

_PAGE = """# Networks

<!-- Written by scripts/build_networks_page.py. -->

A single network is trained by one of three trainers: Levenberg-Marquardt (`lm`), Bayesian regularisation
(`bayes`) or PyTorch (`torch`). PyTorch has the optimisers `adam`, `adamw`, `lbfgs` and `soap`.

## Settings

These names mean the same in a config's `[model]`, after a sweep's `--fixed`, in what a sweep's
`space(trial)` returns, and as parameters of `TorchMLPRegressor`. `FitNetRegressor` keeps MATLAB's names and
defaults. Writing out a default changes nothing, and a setting that cannot take effect gets a warning. The
last column is the key that makes a [search](sweeps.md#settings) vary the setting.

| Setting | Meaning | Default | Acts with | In `[sweep]` |
|---|---|---|---|---|
{settings}

## Large tables

From 2,000 rows, a PyTorch network is trained by `soap` unless you name another optimiser. That is Adam in the
eigenbases of each layer's gradient covariances, which needs far fewer steps. Each input gets a learned gain,
so that irrelevant ones fade. A moving average of the weights is tested on validation rows after each epoch,
and the best one is kept. The [benchmark](benchmarks.md#large-tables) compares it with a hand-written loop.

Three of its defaults follow the number of rows. In an estimator, rows that are exact repeats count once.

| Setting | Default |
|---|---|
| `hidden` | Three layers of 64 neurons below 4,000 rows, and of 128 from there |
| `batch_size` | The largest power of two that gives eight batches, from 32 to 512 |
| `validation_fraction` | A tenth, but no more than 2,000 rows, taken across the groups or in blocks of time |

An epoch of `soap` is one pass over the rows, but at least 12 steps and at most 200. It takes no logarithms
and has no linear path, because that path lets one far input carry a prediction away. A search's networks use
`soap` only if you name it, and then take the defaults of the first table.
A grid has [its own](sweeps.md#large-tables).

## Transfer functions

Each works with all three trainers and in every export. A target can be made to rise or fall with an input
only through monotone ones. The terminal and the figures use the name that you gave, and files use the first.

In the output layer, `logsig` and `relu` cannot reach the lower half of a target's range, because it is scaled
to −1 to 1 as in MATLAB. Every other transfer can. To keep predictions positive, use `link = "log"`.

| Names | Value at x | In PyTorch | Monotone |
|---|---|---|---|
{transfers}

`gelu` uses one approximation of erf in every back end, which is within 1e-7 of PyTorch's result.
"""


def _methods(methods: list[str] | tuple[str, ...]) -> str:
    if len(methods) == len(METHODS):
        return "all"
    if set(OPTIMIZERS) <= set(methods):
        methods = [*(method for method in methods if method not in OPTIMIZERS), "torch"]
    return ", ".join(methods)


def _shown(value: object) -> str:
    return "none" if value is None else f"`{json.dumps(value)}`"


def _setting_row(name: str, record: Setting) -> str:
    exceptions: dict[str, list[str]] = {}
    for method, value in record.by_method.items():
        exceptions.setdefault(_shown(value), []).append(method)
    defaults = [_shown(record.default), *(f"{value} with {_methods(of)}" for value, of in exceptions.items())]
    choices = f" It is {record.expected}." if record.choices else ""
    key = f"`{record.search.key}`" if record.search else ""
    return (
        f"| `{name}` | {record.help}{choices} | {'; '.join(defaults)} | {_methods(record.methods)} | {key} |"
    )


def _transfer_row(transfer: Transfer) -> str:
    names = ", ".join(f"`{name}`" for name in (transfer.name, *transfer.synonyms))
    settings = ", ".join(f"{key}={value!r}" for key, value in transfer.torch_settings.items())
    formula = transfer.formula.replace("-({0})", "-{0}").format("x")
    monotone = "yes" if transfer.is_monotone else "no"
    return f"| {names} | `{formula}` | `{transfer.torch_class}({settings})` | {monotone} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs")
    page = _PAGE.format(
        settings="\n".join(_setting_row(*pair) for pair in SETTINGS.items()),
        transfers="\n".join(map(_transfer_row, TRANSFERS.values())),
    )
    (parser.parse_args().out / "networks.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
