"""A web service for any model, whose request schema comes from the model's card.

pip install fastapi uvicorn
NNCLAY_MODEL=model.onnx uvicorn service:app
"""

import os
from typing import Any, Literal

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import ConfigDict, Field, StrictFloat, create_model

import nnclay

model = nnclay.load_model(os.environ.get("NNCLAY_MODEL", "cc-natural"))
fields: dict[str, Any] = {}
for position, variable in enumerate(model.card.inputs):
    kind: Any = Literal[variable.categories] if variable.categories else StrictFloat
    # A column's name need not be a Python name, so it is the field's alias.
    about = Field(None, alias=variable.name, description=variable.known_range)
    fields[f"input_{position}"] = (kind | None, about)  # a row that lacks a needed input gets a note
Soil = create_model("Soil", __config__=ConfigDict(extra="forbid"), **fields)

app = FastAPI(title=model.card.name, description=f"{model.card.summary} {model.card.error_line}")


@app.exception_handler(RequestValidationError)
def refuse(request: Request, error: RequestValidationError) -> JSONResponse:
    """FastAPI's own answer repeats the input, and fails if that holds NaN."""
    return JSONResponse(
        {"detail": [{"loc": fault["loc"], "msg": fault["msg"]} for fault in error.errors()]}, 422
    )


@app.post("/predict")
def predict(soils: list[Soil]) -> list[dict[str, float | bool | str | None]]:
    return model.predict_records([soil.model_dump(by_alias=True) for soil in soils])
