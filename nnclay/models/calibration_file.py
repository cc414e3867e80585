"""`calibration.json`: a published equation adapted to a site. It names the equation and holds no code."""

from __future__ import annotations

import json
import math
from pathlib import Path

import numpy as np

from nnclay.arithmetic.card import Json, ModelCard
from nnclay.errors import InputError, require_version
from nnclay.files import MEGABYTE, StrPath, require_file, write_text
from nnclay.models.equation import Equation
from nnclay.published.catalogue import catalogue

FORMAT_VERSION = 2


def calibration_json(model: Equation) -> Json:
    return {
        "format": "nnclay-calibration",
        "format_version": FORMAT_VERSION,
        "equation": model.entry.name,
        "coefficients": model.coefficients,
        "alpha_beta": model.adjustments,
        "card": model.card.to_json(),
    }


def save_calibration(model: Equation, path: StrPath) -> None:
    write_text(
        path, json.dumps(calibration_json(model), indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    )


def _numbers(stored: list[float], count: int) -> tuple[float, ...]:
    numbers = tuple(map(float, stored))
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise ValueError(f"expected {count} finite numbers")
    return numbers


def load_calibration(path: Path) -> Equation:
    require_file(path, MEGABYTE, "calibration file")
    return stored_equation(path.read_bytes(), path)


def stored_equation(content: bytes | Json, path: Path) -> Equation:
    """Rebuild an equation from its JSON, as a calibration file, a checkpoint or an ONNX file holds it."""
    try:
        stored = json.loads(content) if isinstance(content, bytes) else content
        require_version(stored.get("format_version"), FORMAT_VERSION, path)
        entry, refitted = catalogue()[stored["equation"]], stored["coefficients"]
        coefficients = None if refitted is None else _numbers(refitted, len(entry.coefficients or ()))
        pairs = {name: _numbers(pair, 2) for name, pair in stored["alpha_beta"].items()}
        adjustments = {name: (alpha, beta) for name, (alpha, beta) in pairs.items()}
        model = Equation(entry, ModelCard.from_json(stored["card"]), coefficients, adjustments)
        model.compute({name: np.ones(1, dtype=int) for name in model.card.input_names})
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not an nnclay calibration ({error!r}).") from error
    return model
