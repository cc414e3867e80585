import io
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from support import ROOT, unavailable

from nnclay.cli.main import main

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("fuzz", settings.get_profile("quick"), derandomize=False, max_examples=5000)
settings.load_profile(os.environ.get("NNCLAY_HYPOTHESIS", "quick"))


@pytest.fixture(scope="session")
def external():
    folder = Path(os.environ.get("NNCLAY_EXTERNAL_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "tables").is_dir():
        unavailable("the external data; set NNCLAY_EXTERNAL_DATA")
    return folder.resolve()


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        return pd.read_csv(io.StringIO(self.out), dtype={"note": str}).fillna({"note": ""})

    def refused(self, *words):
        assert self.code == 2, self.out + self.err
        assert self.err.count("error: ") == 1
        for word in words:
            assert word in self.err
        return True


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return tmp_path / name

    return to_file


@pytest.fixture(scope="session")
def synthetic():
    return pd.read_csv(ROOT / "data" / "synthetic_thesis_shape.csv")


@pytest.fixture(scope="session")
def ensemble(synthetic):
    """The default model with two targets and a categorical input, on synthetic data."""
    from nnclay import SurrogateRegressor

    X, y = synthetic[["w0", "Gs", "wL", "wP", "mineral"]], synthetic[["e100", "Cc"]]
    return SurrogateRegressor(random_state=0).fit(X, y, groups=synthetic["soil"])


@pytest.fixture(scope="session")
def exported(ensemble, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "model.onnx"
    ensemble.export(path)
    return path


@pytest.fixture(scope="session")
def gappy(synthetic):
    """The synthetic table with a fifth of most inputs, and of each target, blanked."""
    table = synthetic.assign(Ip=synthetic["wL"] - synthetic["wP"], lab=np.resize(["north", "south"], 103))
    rng = np.random.default_rng(1)
    for name in ("w0", "wL", "wP", "Ip", "lab"):
        table.loc[rng.random(103) < 0.2, name] = None
    table.loc[::5, "e100"], table.loc[1::5, "Cc"] = np.nan, np.nan
    return table[["soil", "w0", "Gs", "wL", "wP", "Ip", "lab", "e100", "Cc"]]


@pytest.fixture(scope="session")
def gappy_model(gappy, synthetic, tmp_path_factory):
    """The exported default model of that table."""
    from nnclay import SurrogateRegressor

    X, path = gappy.drop(columns=["soil", "e100", "Cc"]), tmp_path_factory.mktemp("gaps") / "model.onnx"
    SurrogateRegressor(random_state=0).fit(X, synthetic["e100"], groups=gappy["soil"]).export(path)
    return path


@pytest.fixture
def rng():
    return np.random.default_rng(0)
