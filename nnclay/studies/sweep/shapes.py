"""Neuron counts as users write them: 2-24:2, or 4,8,32x16."""

from __future__ import annotations

import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any

from nnclay.errors import InputError

Shape = tuple[int, ...]  # the neurons of each hidden layer
_RANGE = re.compile(r"(\d{1,6})[-–](\d{1,6})(?::(\d{1,6}))?")
_SHAPE = re.compile(r"\d{1,6}([x×]\d{1,6})*")
_MOST_SHAPES = 1000


def shape_text(shape: Iterable[int]) -> str:
    return "x".join(map(str, shape))


def _of_text(text: str) -> list[Shape]:
    span = _RANGE.fullmatch(text)
    if span and int(span[3] or 1):
        return [(count,) for count in range(int(span[1]), int(span[2]) + 1, int(span[3] or 1))]
    return [tuple(map(int, re.split("[x×]", text)))] if _SHAPE.fullmatch(text) else []


def parse_shapes(neurons: Any) -> list[Shape]:
    """Read shapes from a text, a number, or a list of texts, numbers and shapes.

    They come sorted, each once.
    """
    items = neurons if isinstance(neurons, Iterable) and not isinstance(neurons, str) else [neurons]
    texts = [shape_text(item) if isinstance(item, list | tuple) else str(item) for item in items]
    shapes: set[Shape] = set()
    for text in ",".join(texts).lower().split(","):
        found = _of_text(re.sub(r"\s*([-–:x×])\s*", r"\1", text.strip()))
        if not found or not all(map(all, found)):
            raise InputError(f"neurons must be such as 2-25, 2-24:2 or 4,8,32x16; got '{text[:20]}'")
        shapes.update(found)
    if len(shapes) > _MOST_SHAPES:
        raise InputError(f"neurons names {len(shapes):,} sizes, and the limit is {_MOST_SHAPES:,}")
    return sorted(shapes, key=lambda shape: (len(shape), shape))


def as_range(neurons: Any) -> tuple[int, int] | None:
    """The lowest and highest neuron count, if `neurons` means every count between two; otherwise None."""
    if (
        isinstance(neurons, list | tuple)
        and len(neurons) == 2
        and all(isinstance(n, Integral) for n in neurons)
    ):
        return int(neurons[0]), int(neurons[1])
    span = _RANGE.fullmatch(neurons) if isinstance(neurons, str) else None
    return (int(span[1]), int(span[2])) if span and not span[3] else None


def neurons_text(neurons: Any) -> str:
    """Anything that `parse_shapes` takes, as a list of its shapes such as "4,8,32x16"."""
    return ",".join(map(shape_text, parse_shapes(neurons)))
