"""A Surrogate as a model."""

from __future__ import annotations

from dataclasses import fields

from nnclay.arithmetic.example import example_row
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.models.base import Model


class NetworkModel(Surrogate, Model):
    """One or more networks, run by NumPy."""

    @classmethod
    def of(cls, surrogate: Surrogate) -> NetworkModel:
        return cls(**{field.name: getattr(surrogate, field.name) for field in fields(surrogate)})

    def _calculation(self) -> NetworkModel:
        return self

    def example(self) -> dict[str, float]:
        """Round inputs of a made-up row deep in the domain. A category is given by its code."""
        return example_row(self)


def as_surrogate(model: Model) -> NetworkModel:
    """The networks behind a model, read back if it is an ONNX file."""
    from nnclay.export.formats import surrogate_behind  # a checkpoint need not wait for onnxruntime

    return NetworkModel.of(surrogate_behind(model))
