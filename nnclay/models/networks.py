"""A Surrogate as a model."""

from __future__ import annotations

from dataclasses import fields

from nnclay.arithmetic.surrogate import Surrogate
from nnclay.models.base import Model


class NetworkModel(Surrogate, Model):
    """One or more networks, run by NumPy."""

    @classmethod
    def of(cls, surrogate: Surrogate) -> NetworkModel:
        return cls(**{field.name: getattr(surrogate, field.name) for field in fields(surrogate)})
