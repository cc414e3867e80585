import json
import runpy
from decimal import Decimal

import onnx
import pytest
from fastapi.testclient import TestClient
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from nnclay import InputError, load_model

SOIL = {"e0": 1.1, "w0": 40, "wP": 25, "Ip": 30}
VALUES = (
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.text(max_size=3)
    | st.lists(st.integers(), max_size=2)
)


@given(st.none() | st.dictionaries(st.sampled_from(["e0", "eL", "wL", "LL", "Gs", "mineral", "id"]), VALUES))
def test_no_record_harms_another_and_all_results_are_json(other):
    model, soil = load_model("habibbeygi-2018-model3"), {"e0": 1.5, "eL": 1.6, "mineral": "illite"}
    rows = model.predict_records([soil, other, soil | (other or {}), soil])
    assert (
        json.loads(json.dumps(rows, allow_nan=False)) == rows
        and [rows[0], rows[3]] == [pytest.approx(model.predict_records([soil])[0])] * 2
    )
    assert all(list(row) == list(rows[0]) and (row["in_domain"] or row["note"]) for row in rows)


def test_records_give_what_predict_does():
    model = load_model("cc-natural")
    sound, text, gap, spelled = model.predict_records(
        [SOIL, SOIL | {"w0": "wet"}, SOIL | {"wP": None}, {"e0": 1.1, "NMC": 40, "PL": 25, "PI": 30}]
    )
    assert (
        sound["Cc_pred"]
        == pytest.approx(model.predict({name: [value] for name, value in SOIL.items()})["Cc_pred"][0])
        == spelled["Cc_pred"]
    )
    assert (
        text["Cc_pred"] is None
        and "'wet'" in text["note"]
        and "wP is missing" in gap["note"]
        and gap["Cc_pred"] > 0
    )
    exact, listed = model.predict_records(
        [{"e0": 1.1, "w0": 40, "wP": 25, "PI": own} for own in (Decimal(30), [30])]
    )
    assert (exact["Cc_pred"], listed["Cc_pred"]) == (pytest.approx(sound["Cc_pred"]), None)
    assert model.predict_records([]) == []
    with pytest.raises(InputError, match="list of dicts"):
        model.predict_records(SOIL)


def test_the_fastapi_example(exported, monkeypatch):
    monkeypatch.setenv("NNCLAY_MODEL", str(exported))
    client = TestClient(runpy.run_path(str(ROOT / "examples" / "python" / "service.py"))["app"])
    soil = {"w0": 70, "Gs": 2.72, "wL": 62, "wP": 27, "mineral": "illite"}
    answer = client.post("/predict", json=[soil, soil | {"wP": 70}])
    assert (
        answer.json()
        == list(map(pytest.approx, load_model(exported).predict_records([soil, soil | {"wP": 70}])))
        and answer.json()[1]["Cc_pred"] is None
    )
    assert client.post("/predict", json=[soil | {"wl": 3}]).status_code == 422
    assert client.post("/predict", json=[soil | {"w0": True}]).status_code == 422
    assert (
        client.post(
            "/predict", content='[{"x": NaN}]', headers={"content-type": "application/json"}
        ).status_code
        == 422
    )
    assert [row["Cc_pred"] is None for row in client.post("/predict", json=[soil, {"w0": 70}]).json()] == [
        False,
        True,
    ]
    assert list(client.get("/openapi.json").json()["components"]["schemas"]["Soil"]["properties"]) == list(
        soil
    )


def test_the_onnx_file_describes_itself(cli):
    assert "--float32" in cli("export", "cc-natural", "-o", "m.onnx").err
    model = onnx.load("m.onnx")
    texts = {own.name: own.doc_string for own in (*model.graph.input, *model.graph.output)}
    assert "--float32" in model.doc_string and all(texts.values())
    assert (
        texts["w0"].startswith("initial water content, in %; known range")
        and "90 % interval" in texts["Cc_hi"]
    )
