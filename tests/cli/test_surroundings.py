"""Odd text, odd environments and interruptions."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
from support import NNCLAY, on_a_terminal

from nnclay import FitNetRegressor, InputError
from nnclay.report.style import panels
from nnclay.studies.cluster import _require_same_version

STEERING = "a\x1b[2J\x07\x9b\u202eb"


def stages(name):
    return "specimen,stress,e\n" + "".join(
        f"{name},{25 * 2**n},{e}\n" for n, e in enumerate([1.2, 1.18, 1.1, 1, 0.9])
    )


def test_control_characters_reach_no_terminal(cli, rng, monkeypatch, write):
    X = pd.DataFrame({STEERING: rng.random(20), "kind": [STEERING, "b"] * 10})
    net = FitNetRegressor(1, max_epochs=2).fit(X, rng.random(20))
    net.export("m.npz")
    shown = [cli("export", "m.npz", "--equation").out, cli("models", "m.npz").out, repr(net.surrogate_)]
    shown.append(on_a_terminal(cli, monkeypatch, 80, "describe", write(stages(STEERING)), "--csv"))
    for text in shown:
        assert "a?[2J???b" in text and not set(text) & set("\x1b\x07\x9b\u202e")


def test_control_characters_leave_a_drawing_well_formed(cli, write):
    assert cli("oedometer", write(stages(STEERING)), "--plot", "x.svg").code == 0
    assert ElementTree.parse("x.svg").getroot().tag.endswith("svg")


@pytest.mark.filterwarnings("error")
def test_a_label_finds_a_font_that_has_its_letters(tmp_path):
    figure, (axes,) = panels(1)
    axes.set_title("の")  # the default font lacks it, and another of matplotlib's own has it
    figure.savefig(tmp_path / "f.pdf")
    assert len(axes.title.get_fontfamily()) == 2


def test_letters_that_no_font_has_get_a_warning(cli, write):
    assert "No font here can draw" in cli("oedometer", write(stages("\U000f1234")), "--plot", "x.png").err


def test_a_notebooks_backend_does_not_matter(write, tmp_path):
    command = [*NNCLAY, "oedometer", write(stages("a")), "--plot", tmp_path / "p.png"]
    done = subprocess.run(command, env=os.environ | {"MPLBACKEND": "inline_elsewhere"}, capture_output=True)
    assert done.returncode == 0 and (tmp_path / "p.png").exists()


def test_a_worker_of_an_earlier_release_is_refused():
    with pytest.raises(InputError, match=r"has nnclay 0\.1\.0"):
        _require_same_version("A worker", "0.1.0")


@pytest.mark.parametrize("command", ["predict", "curve"])
def test_no_command_advises_an_option_that_it_lacks(command, cli, external):
    (site,) = external.glob("ags/19-0217*")
    said = cli(command, "cc-natural", site).err
    assert "nnclay oedometer" in said and "--target" not in said


@pytest.mark.parametrize("name", ["x.xlsx", "x.csv"])
def test_a_folder_that_cannot_be_written_is_named_as_the_user_did(name, cli, write, monkeypatch):
    table, opening = write(stages("a")), Path.open

    def refusing(path, mode="r", *arguments, **options):
        if "w" in mode:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return opening(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", refusing)
    assert cli("oedometer", table, "-o", f"out/{name}").refused(f"Permission denied: out/{name}.")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("delay", [1.5, 2.0, 2.5])
def test_ctrl_c_while_a_workbook_is_written_leaves_nothing(delay, write, tmp_path):
    table = write("wL,Gs\n" + "50,2.7\n" * 400_000)
    process = subprocess.Popen(
        [*NNCLAY, "predict", "burland-1990", table, "-o", tmp_path / "x.xlsx"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    time.sleep(2 + delay)
    process.send_signal(signal.SIGINT)
    assert b"Traceback" not in process.communicate()[1] and process.returncode != 0
    assert list(tmp_path.iterdir()) == [table]
