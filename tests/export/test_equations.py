from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hard_rows import assert_same, exportable, hard_rows
from promises.exports import recalculated
from support import MEASURED, tool

from nnclay import InputError, Predictor, load_model
from nnclay.published.catalogue import catalogue


@pytest.mark.parametrize("name", catalogue())
def test_every_traced_equation_gives_what_predict_does(name):
    equation, model = load_model(name), exportable(name)
    columns = hard_rows(model, 200)
    named = {
        v.name: [dict(enumerate(v.categories)).get(code, "none such") for code in columns[v.name]]
        if v.categories
        else columns[v.name]
        for v in model.card.inputs
    }
    expected = equation.predict(named)
    same_inputs = np.array(["derived" not in note and " from " not in note for note in expected.pop("note")])
    assert same_inputs.mean() > 0.5 and np.isfinite(next(iter(expected.values()))).any()
    assert_same(
        *(
            {key: own[same_inputs] for key, own in results.items()}
            for results in (model.compute(columns), expected)
        )
    )


def test_a_calibrated_equation_exports_and_comes_back(cli):
    soil = {"w0": [18.0], "Ip": [36.0], "clay": [40.0]}
    site = ("--target", "swell_pressure", "--set", "clay=40", "--method", "alpha-beta")
    assert cli("calibrate", "nayak-1971", MEASURED, *site, "--out", "site").code == 0
    expected = load_model("site").predict(soil)["swell_pressure_pred"]
    assert expected != pytest.approx(load_model("nayak-1971").predict(soil)["swell_pressure_pred"], rel=0.05)
    for source, name in (("site", "a.onnx"), ("a.onnx", "b.npz"), ("b.npz", "c.onnx")):
        assert cli("export", source, "-o", name).code == 0
        assert load_model(name).predict(soil)["swell_pressure_pred"] == pytest.approx(expected, rel=1e-9)


def test_an_exported_equation_still_derives_and_warns(tmp_path):
    load_model("burland-1990").export(tmp_path / "m.onnx")
    found = Predictor(tmp_path / "m.onnx").predict({"wL": [82, 82], "Gs": [2.6, 2.6], "wP": [30, 60]})
    assert found["Cc_pred"] == pytest.approx([0.5058] * 2, abs=1e-4) and found["in_domain"].tolist() == [
        True,
        False,
    ]
    assert "A-line" in found["note"][1]


def iterating(wL):
    while np.all(wL > 1):
        wL = wL / 2
    return wL


@pytest.mark.parametrize(
    ("function", "words"), [(iterating, "np.all"), (lambda wL: wL if wL > 1 else 0, "iteration")]
)
def test_what_cannot_be_traced_is_refused_by_name(function, words, tmp_path):
    equation = load_model("zeng-2015")
    entry = replace(
        equation.entry,
        name="mine",
        function=function,
        outputs=("Cc",),
        cautions=(),
        example=({"wL": 50}, (1,)),
    )
    with pytest.raises(InputError, match=f"mine cannot be exported.*{words}"):
        replace(equation, entry=entry, card=entry.card()).export(tmp_path / "m.h")


@pytest.mark.slow
def test_equations_in_a_spreadsheet(tmp_path):
    tool("soffice", "libreoffice")
    names = ["zeng-2015", "livneh-2012", "burland-1990", "habibbeygi-2018-model4"]
    for name in names:
        load_model(name).export(tmp_path / f"{name}.xlsx")
    for name, shown in zip(
        names, recalculated([tmp_path / f"{n}.xlsx" for n in names], tmp_path), strict=True
    ):
        entry = load_model(name).entry
        assert [shown[f"{output}_pred"] for output in entry.outputs] == pytest.approx(
            entry.example[1], rel=2e-3
        )


def test_a_refitted_equation_exports_what_it_kept_and_states_its_coefficients(cli, synthetic):
    synthetic.to_csv("tests.csv", index=False)
    assert cli("export", "habibbeygi-2018-model1", "-o", "published.onnx").code == 0
    assert (
        cli(
            "calibrate", "published.onnx", "tests.csv", "--target", "Cc", "--method", "refit", "--out", "site"
        ).code
        == 0
    )
    for name in ("m.onnx", "m.xlsx", "m.h"):
        assert cli("export", "site", "-o", name).code == 0
    assert Predictor("m.onnx").predict({"eL": [1.5]})["Cc_pred"] == pytest.approx(
        load_model("site").predict({"eL": [1.5]})["Cc_pred"]
    )
    assert f"c0 = {load_model('site').coefficients[0]:.6g}" in Path("m.h").read_text()
