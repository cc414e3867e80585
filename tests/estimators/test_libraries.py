"""Where nnclay meets other libraries. CI also runs these on the oldest versions that it declares."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from support import MEASURED

from nnclay import FitNetRegressor, InputError, Predictor, load_model

SWEEP = ["sweep", MEASURED, "--target", "swell_pressure", "--trials", "3", "--out", "run"]


def test_a_two_target_export_has_named_nodes_and_loads(exported, write):
    names = [node.name for node in onnx.load(exported).graph.node]
    assert len(set(names)) == len(names)
    assert len(onnxruntime.InferenceSession(exported).get_outputs()) == 7
    with pytest.raises(InputError, match=r"which says: .*(?i:protobuf)"):
        Predictor(write("junk", "m.onnx"))


@pytest.mark.slow
def test_work_without_torch(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert cli(*SWEEP).refused("--trainers lm,bayes")
    script = (
        "import sys; from nnclay.cli.main import main\n"
        "try: main()\nfinally: assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, *SWEEP, "--trainers", "lm,bayes"], check=True)


def test_polars_keeps_names_and_soils(synthetic):
    X = synthetic[["w0", "wL", "wP", "mineral"]]
    frame = pl.DataFrame(X.to_dict("list"))
    nets = [
        FitNetRegressor(2, random_state=0).fit(*data)
        for data in ((frame, pl.Series("Cc", synthetic["Cc"].tolist())), (X, synthetic["Cc"]))
    ]
    assert nets[0].grouping_ == nets[1].grouping_
    pd.testing.assert_frame_equal(nets[0].predict_table(frame), nets[1].predict_table(X))
    assert load_model("cc-0.0103-w0").predict(frame)["Cc_pred"] == pytest.approx(0.0103 * X["w0"].to_numpy())


@pytest.mark.parametrize("ends", [(1, 2), (20, 80)])
def test_scaled_limits_are_no_impossible_soil(ends, synthetic):
    pipeline = make_pipeline(
        MinMaxScaler(ends).set_output(transform="pandas"), FitNetRegressor(2, random_state=0)
    )
    X = synthetic[["w0", "wL", "wP"]]
    assert pipeline.fit(X, synthetic["Cc"]).score(X, synthetic["Cc"]) > 0.9
    assert "Atterberg" in pipeline[-1].grouping_


def test_a_category_of_one_soil_gives_a_score(synthetic):
    X = synthetic[["w0", "wL"]].assign(
        kind=synthetic["mineral"].mask(synthetic["soil"] == "synthetic-03", "rare")
    )
    net = FitNetRegressor(2, trainer="bayes", random_state=0)
    with pytest.warns(UserWarning, match="'rare'"):
        scores = cross_val_score(net, X, synthetic["Cc"], groups=synthetic["soil"], cv=GroupKFold(3))
    assert scores.min() > 0.5


def test_predictors_and_equations_pickle(exported, synthetic, tmp_path):
    (copy := tmp_path / "m.onnx").write_bytes(exported.read_bytes())
    models = [Predictor(copy, level=0.8), load_model("habibbeygi-2017-yield")]
    copy.unlink()
    for model in models:
        np.testing.assert_equal(
            pickle.loads(pickle.dumps(model)).predict(synthetic), model.predict(synthetic)
        )


def test_float32_keeps_a_models_own_rows_in_range(tmp_path):
    table = pd.read_csv(MEASURED)
    X = table[["w0", "Ip", "suction"]]
    net = FitNetRegressor(2, random_state=0).fit(X, table["swell_pressure"])
    net.export(tmp_path / "m.onnx", float32=True)
    expected = net.predict_table(X)["in_domain"].tolist()
    assert net.predict_table(X.astype("float32"))["in_domain"].tolist() == expected
    assert Predictor(tmp_path / "m.onnx").predict(X)["in_domain"].tolist() == expected


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_one_job_per_core_heeds_affinity():
    script = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        "from nnclay.studies.workers import open_workers\n"
        "with open_workers(-1) as workers: print(workers.capacity())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1\n"


@pytest.mark.slow
def test_a_sweep_outlives_a_trials_file_held_open(cli, monkeypatch):
    def as_on_windows(method):
        def locked(path, *arguments, **settings):
            target = Path(arguments[0] if arguments else path)
            if target == Path("run/trials.csv"):
                raise PermissionError(13, "used by another process", str(target))
            return method(path, *arguments, **settings)

        return locked

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, as_on_windows(getattr(Path, name)))
    assert "open in another program" in cli(*SWEEP, "--trainers", "lm").err
    assert len(pd.read_csv("run/trials-complete.csv")) == 3


def test_a_csv_file_tells_excel_its_encoding(cli, write):
    for header, start in (("γd [kN/m³]", b"\xef\xbb\xbfIp"), ("gamma_d", b"Ip")):
        assert cli("predict", "seed-1962", write(f"Ip,{header}\n30,16\n"), "-o", "o.csv", "--force").code == 0
        assert Path("o.csv").read_bytes().startswith(start)


def test_workers_end_without_psutil_or_pgrep():
    script = (
        "import os, sys; sys.modules['psutil'] = None\n"
        "from nnclay.studies.workers import open_workers\n"
        "with open_workers(2) as workers: print(*workers.map('', [lambda: "
        "os.environ['VECLIB_MAXIMUM_THREADS']]))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PATH": ""},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (done.stdout, done.stderr) == ("1\n", "")
