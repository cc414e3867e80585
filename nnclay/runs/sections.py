"""What the sections of a config share, and the keys that they take from the settings of a network."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, Strict, create_model

from nnclay.training.trainers.setting import Setting
from nnclay.training.trainers.spec import SETTINGS

Count = Annotated[int, Strict(), Field(ge=1)]
Rate = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Section(BaseModel):
    """A section of a config. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Give the keys that an older pickle lacks their defaults."""
        optional = {name: field for name, field in type(self).model_fields.items() if not field.is_required()}
        defaults = {name: field.get_default(call_default_factory=True) for name, field in optional.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})


def _value_type(record: Setting) -> Any:
    if record.choices:
        return Literal[record.choices]
    if record.kind is float:
        return Annotated[float, Field(ge=record.least, gt=record.above, lt=record.below, allow_inf_nan=False)]
    return {int: Count, tuple: tuple[Count, ...]}.get(record.kind, record.kind)


def _search_type(record: Setting) -> Any:
    """The type of a setting in [sweep]: a range's two ends, or a list of choices."""
    if record.search is not None and record.search.is_range:
        return tuple[Rate, Rate]
    return Annotated[tuple[_value_type(record), ...], Field(min_length=1)]  # type: ignore[misc]


def _model_type(record: Setting) -> Any:
    """The type of a setting in [model]: one value, or a list of them for a sweep to try.

    A list of neurons is the exception, since it means one network's layers.
    """
    kind = _value_type(record)
    return kind if record.kind is tuple else kind | Annotated[tuple[kind, ...], Field(min_length=1)]  # type: ignore[valid-type]


def _section_with(name: str, types: dict[str, Any]) -> Any:
    keys: dict[str, Any] = {key: (kind | None, None) for key, kind in types.items()}
    return create_model(name, __base__=Section, __module__=__name__, **keys)


# The bases of [model] and [sweep]: one optional key for each setting, and for each that a search can vary.
NetworkKeys = _section_with(
    "NetworkKeys", {name: _model_type(record) for name, record in SETTINGS.items() if name != "trainer"}
)
SearchKeys = _section_with(
    "SearchKeys", {record.search.key: _search_type(record) for record in SETTINGS.values() if record.search}
)
