"""What the sections of a config share."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, Strict

Count = Annotated[int, Strict(), Field(ge=1)]
Rate = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Trainer = Literal["lm", "bayes", "torch"]
Optimizer = Literal["adam", "adamw", "lbfgs"]
LinkName = Literal["identity", "sqrt", "log"]
Loss = Literal["squared", "huber"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
