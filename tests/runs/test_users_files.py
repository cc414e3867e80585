"""No command loses a file of the user's, with or without --overwrite."""

import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from support import MEASURED, NNCLAY, SAMPLES

from nnclay import load_run
from nnclay.runs.ownership import MANIFEST_FILE, files_in

TRAIN = ["--target", "swell_pressure", "--inputs", "w0,Ip", "--trainer", "bayes", "--hidden", "1"]
STAGES = "stress,e\n25,1.18\n50,1.16\n100,1.12\n200,1.01\n400,0.89\n"


def put(*names):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True, parents=True)
        Path(name).write_text("mine")


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("finished") / "run"
    subprocess.run([*NNCLAY, "train", MEASURED, *TRAIN, "--out", out], check=True, capture_output=True)
    return out


def test_a_run_among_the_users_files_replaces_only_its_own(cli):
    shutil.copy(MEASURED, "summary.csv")
    put("figures/site.png", "sensitivity.csv", "trials.csv", ".lock", ".partial-draft")
    mine = snapshot()
    for seed in (0, 1):
        assert cli("train", "summary.csv", *TRAIN, "--seed", seed, "--out", ".", "--overwrite").code == 0
        assert mine.items() <= snapshot().items()
    run = load_run(".")
    assert run.metrics["seed"] == 1 and "predicted" in run.figures and "site" not in run.figures


@pytest.mark.parametrize("flag", [[], ["--overwrite"]])
@pytest.mark.parametrize(
    "name", ["config.toml", "metrics.json", "calibration.json", "figures", "figures/predicted.pdf"]
)
def test_a_clash_is_refused_and_the_flag_is_not_advised(name, flag, cli):
    put(name)
    before = snapshot()
    outcome = cli("train", MEASURED, *TRAIN, "--out", ".", *flag)
    assert outcome.refused(name, "no nnclay run wrote") and "--overwrite" not in outcome.err
    assert snapshot() == before


def test_a_clash_that_shows_only_at_the_end_keeps_both_the_file_and_the_old_run(cli, finished):
    shutil.copytree(finished, "run")
    put("run/figures/response-2.png")
    before = snapshot()
    outcome = cli("train", MEASURED, *TRAIN, "--target", "FSI", "--out", "run", "--overwrite")
    assert outcome.refused("figures/response-2.png") and snapshot() == before


@pytest.mark.parametrize("has_manifest", [True, False])
def test_an_earlier_runs_files_go_and_no_others(has_manifest, cli, finished):
    shutil.copytree(finished, "run")
    if not has_manifest:  # as earlier releases wrote it
        Path("run", MANIFEST_FILE).unlink()
        Path("run/history.csv").unlink()
    mine = {"summary.csv", "sensitivity.csv", "trials.csv", "figures/neurons.png", "trials-complete.csv"}
    put(*(f"run/{name}" for name in mine))
    assert cli("calibrate", "armand-dzogbewu-2020", MEASURED, "--out", "run", "--overwrite").code == 0
    assert files_in(Path("run")) == mine | {"calibration.json", "metrics.json"}


def test_a_manifest_cannot_reach_outside_its_folder(cli):
    put("mine.txt", "run/notes/mine.txt")
    names = ["../mine.txt", str(Path("mine.txt").resolve()), "notes", "figures/../../mine.txt"]
    Path("run", MANIFEST_FILE).write_text(json.dumps({"format_version": 1, "files": names}))
    assert cli("calibrate", "armand-dzogbewu-2020", MEASURED, "--out", "run", "--overwrite").code == 0
    assert Path("mine.txt").exists() and Path("run/notes/mine.txt").exists()


@pytest.mark.parametrize("flag", [[], ["--overwrite"]])
@pytest.mark.parametrize(
    "command",
    [
        "predict cc-natural lab.xlsx -o lab.xlsx",
        "predict cc-natural link.xlsx -o ./run/../lab.xlsx",
        "describe lab.xlsx -o lab.xlsx",
        "curve cc-natural lab.xlsx -o lab.xlsx",
        "oedometer stages.csv -o stages.csv",
        "oedometer stages.csv stages.png --plot stages.png",
        "export run/model.onnx --float32 -o run/model.onnx",
        "export run --level 0.8 -o run/checkpoint.npz",
        "calibrate run measured.csv --out run",
        "compare run/held_out.csv --target swell_pressure --out run",
        "run run/config.toml --seed 5 --out run",
    ],
)
def test_no_command_writes_over_its_input(command, flag, cli, finished):
    shutil.copytree(finished, "run")
    shutil.copy(MEASURED, "measured.csv")
    pd.read_csv(SAMPLES / "v1" / "synthetic.csv").to_excel("lab.xlsx", index=False)
    Path("link.xlsx").symlink_to("lab.xlsx")
    for name in ("stages.csv", "stages.png"):
        Path(name).write_text(STAGES)
    before = snapshot()
    outcome = cli(*command.split(), *flag)
    assert outcome.refused("is an input of this command") and "--overwrite" not in outcome.err
    assert snapshot() == before


def test_standard_input_counts_as_an_input(write):
    table = write("wL,Gs\n82,2.6\n")
    with table.open() as stream:
        command = [*NNCLAY, "predict", "burland-1990", "-", "-o", table, "--overwrite"]
        assert subprocess.run(command, stdin=stream, capture_output=True).returncode == 2
    assert table.read_text() == "wL,Gs\n82,2.6\n"


@pytest.mark.slow
def test_a_folders_own_config_runs_again_and_stays_as_it_was_edited(cli, finished):
    config = Path(shutil.copytree(finished, "run"), "config.toml")
    edited = "# my note\n" + config.read_text().replace("seed = 0", "seed = 7")
    config.write_text(edited)
    for _ in range(2):
        assert cli("run", config, "--out", "run", "--overwrite", "--jobs", "1").code == 0
    assert config.read_text() == edited and load_run("run").metrics["seed"] == 7


@pytest.mark.slow
def test_a_released_sweep_resumes_beside_the_users_files(cli):
    shutil.copytree(SAMPLES / "v2" / "interrupted-sweep", "run")
    put("run/trials-complete.csv", "run/summary.csv")
    assert cli("run", SAMPLES / "v2" / "config.toml", "--out", "run").code == 0
    assert Path("run/trials-complete.csv").read_text() == Path("run/summary.csv").read_text() == "mine"


@pytest.mark.parametrize(
    "command",
    [
        "predict cc-natural in.csv -o new/../in.csv",
        "predict cc-natural in.csv -o new/deeper/../../in.csv --overwrite",
        "settle in.csv --load 50 -o new/../in.csv",
        "export model.npz -o new/../model.npz --overwrite",
    ],
)
def test_a_path_through_a_missing_folder_cannot_reach_an_input(cli, command):
    Path("in.csv").write_text("e0,w0,wL,Ip\n1.1,40,55,30\n")
    shutil.copy(SAMPLES / "v2" / "checkpoint.npz", "model.npz")
    before = snapshot()
    assert cli(*command.split()).refused("is an input of this command")
    assert snapshot() == before and not Path("new").exists()


def test_a_path_through_a_missing_folder_cannot_replace_a_result_unasked(cli):
    put("out.onnx")
    assert cli("export", "cc-natural", "-o", "new/../out.onnx").refused("already exists")
    assert Path("out.onnx").read_text() == "mine"


def test_a_refused_run_through_a_missing_folder_leaves_a_sweeps_trials(cli):
    shutil.copytree(SAMPLES / "v2" / "interrupted-sweep", "run")
    before = snapshot()
    assert cli("train", MEASURED, *TRAIN, "--out", "new/../run").code == 2
    assert before.items() <= snapshot().items()
