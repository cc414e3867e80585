"""Files written by released versions must open whole for good. Never regenerate a sample; add new ones."""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from support import SAMPLES

from nnclay import load_model


def samples(*names):
    """A version has a sample of each format that it changed, and of the pickles of its release."""
    return sorted(path for name in names for path in SAMPLES.glob(f"*/{name}"))


def each_version_with(name):
    return pytest.mark.parametrize(
        "version", [path.parent for path in samples(name)], ids=lambda path: path.name
    )


@pytest.mark.parametrize(
    "path",
    samples("checkpoint.npz", "model.onnx", "calibration.json"),
    ids=lambda path: f"{path.parent.name}-{path.name}",
)
def test_models_predict_as_they_did(path, cli):
    version, name = path.parent, path.name
    then = pd.read_csv(version / f"predicted-by-{Path(name).stem}.csv").drop(columns="note")
    models = [version / name]
    if name != "calibration.json":
        assert cli("export", version / name, "-o", "again.onnx").code == 0
        models.append("again.onnx")
    for model in models:
        now = cli("predict", model, version / "synthetic.csv").table
        pd.testing.assert_frame_equal(now[then.columns], then, rtol=0, atol=1e-9)


@each_version_with("config.toml")
def test_a_config_resumes_its_sweep(version, cli):
    if "torch" in (version / "config.toml").read_text():
        pytest.importorskip("torch")
    shutil.copytree(version / "interrupted-sweep", "run")
    records = map(json.loads, Path("run/study.journal").read_text().splitlines())
    scores = [record["value"] for record in records if "user_attrs" in record]
    assert "3 trials had finished" in cli("run", version / "config.toml", "--out", "run").err
    trials = pd.read_csv("run/trials.csv")
    assert len(trials) == 5
    assert trials["score"][:3].tolist() == pytest.approx(scores, rel=1e-12)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@each_version_with("estimators.pickle.gz")
def test_pickled_estimators_predict_and_fit_again(version, tmp_path):
    if int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("pandas cannot read the pickles of a later pandas")
    table, then = (pd.read_csv(version / name) for name in ("synthetic.csv", "predicted-by-estimators.csv"))
    estimators = pickle.loads(gzip.decompress((version / "estimators.pickle.gz").read_bytes()))
    X = table[list(estimators[0].feature_names_in_)]
    np.testing.assert_allclose(estimators[0].predict_interval(X), then[["lower", "upper"]].T, atol=1e-9)
    for estimator in estimators:
        estimator.export(tmp_path / "m.onnx")
        for found in (estimator.predict(X), estimator.predict_table(X)["Cc_pred"]):
            np.testing.assert_allclose(found, then[type(estimator).__name__], atol=1e-9)
        assert clone(estimator).fit(X, table["Cc"]).score(X, table["Cc"]) > 0


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@each_version_with("models.pickle.gz")
def test_pickled_models_keep_all_their_methods(version, tmp_path):
    table, then = (pd.read_csv(version / name) for name in ("synthetic.csv", "predicted-by-pickles.csv"))
    models = pickle.loads(gzip.decompress((version / "models.pickle.gz").read_bytes()))
    for name, model in models.items():
        model = pickle.loads(pickle.dumps(model))
        rows = table[["w0", "wL"]].assign(w0=np.nan) if name == "estimator with gaps" else table
        np.testing.assert_allclose(model.predict_table(rows)["Cc_pred"], then[name], atol=1e-9)
        if "equation" not in name and name != "calibration":
            model.export(tmp_path / "m.npz")
            np.testing.assert_allclose(load_model(tmp_path / "m.npz").predict(rows)["Cc_pred"], then[name])


@each_version_with("torch-modules.pickle.gz")
def test_pickled_torch_modules_predict_as_they_did(version):
    torch = pytest.importorskip("torch")
    table, then = (pd.read_csv(version / name) for name in ("synthetic.csv", "predicted-by-pickles.csv"))
    for name, module in pickle.loads(
        gzip.decompress((version / "torch-modules.pickle.gz").read_bytes())
    ).items():
        np.testing.assert_allclose(
            module(torch.tensor(table[["w0", "wL"]].to_numpy())).detach()[:, 0], then[name]
        )


def test_a_pickled_run_keeps_its_model_and_metrics():
    if int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("pandas cannot read the pickles of a later pandas")
    run = pickle.loads(gzip.decompress((SAMPLES / "v2" / "run.pickle.gz").read_bytes()))
    assert run.metrics["rows"] == 34 and run.model.predict({"wL": [80.0]})["Cc_pred"][0] > 0
    assert run.findings.selection.data.n_groups == run.metrics["soils"]
