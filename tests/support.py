import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nnclay.arithmetic.card import Variable
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.deciding import with_design

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = ROOT / "tests" / "samples"
FAULTS = ROOT / "tests" / "faults"
MEASURED = ROOT / "data" / "swell_pressure.csv"
SYNTHETIC = ROOT / "data" / "synthetic_thesis_shape.csv"
NNCLAY = [sys.executable, "-m", "nnclay"]


def unavailable(what):
    """Skip on a user's machine; fail in the project's own CI, which provides everything."""
    (pytest.fail if os.environ.get("NNCLAY_REQUIRE_ALL") else pytest.skip)(f"needs {what}")


def tool(*names):
    return next(filter(None, map(shutil.which, names)), None) or unavailable(names[0])


def wait_for(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def dataset(x, y, groups=None):
    y = y.reshape(len(x), -1)
    inputs, targets = (
        tuple(Variable(f"{letter}{i}") for i in range(a.shape[1])) for letter, a in (("x", x), ("y", y))
    )
    return with_design(Dataset(inputs, targets, x, y, np.arange(len(x)) if groups is None else groups))


def node():
    if not (ROOT / "examples" / "js" / "node_modules" / "playwright-core").is_dir():
        unavailable("the JavaScript packages; run npm ci in examples/js")
    return tool("node")


def browse(url, steps):
    command = [
        node(),
        ROOT / "tests" / "browser.mjs",
        tool("chromium", "chromium-browser", "google-chrome"),
        url,
        json.dumps(steps),
    ]
    return json.loads(subprocess.check_output(command, timeout=120))


def on_a_terminal(cli, monkeypatch, columns, *arguments):
    """What a command prints to standard output when that is a terminal."""
    with monkeypatch.context() as patch:
        patch.setenv("COLUMNS", str(columns))
        patch.setattr(sys.stdout, "isatty", lambda: True)
        outcome = cli(*arguments)
    assert outcome.code == 0, outcome.err
    return outcome.out


_OPTIONS = re.compile(r'(?:--(?:map|set|inputs|decimal) (?:"(?:[^"\\]|\\.)*"|\S*[^\s.]|\.) ?)+')


def advice_in(message, **blanks):
    """Each alternative that a message proposes, as a shell would split it. `blanks` fill in its capitals."""
    alternatives = []
    for text in _OPTIONS.findall(message):
        for blank, values in blanks.items():
            for value in [values] if isinstance(values, str) else values:
                text = text.replace(blank, value, 1)
        alternatives.append(shlex.split(text))
    return alternatives


def follow_advice(cli, *command, asking=(), **blanks):
    """The outcome of the command with each piece of advice that it prints, or that `asking` prints."""
    asked = cli(*(asking or command))
    alternatives = advice_in(asked.err + (asked.out if asking else ""), **blanks)
    assert alternatives, f"no advice in: {asked.err}"
    return [cli(*command, *options) for options in alternatives]


def synthetic_stages(tests, noise=0.1, e0=None):
    """Oedometer tests of a made-up clay, whose strain grows with e0 and with the root of the stress."""
    rng, stress, frames = np.random.default_rng(0), 25.0 * 2 ** np.arange(6), []
    for number in range(tests):
        own = e0 or round(rng.uniform(0.7, 1.3), 3)
        strain = 0.5 * own * np.sqrt(stress) * np.exp(rng.normal(0, noise))
        columns = {"specimen": f"S{number}", "e0": own, "w0": round(37 * own, 1), "stress": stress}
        frames.append(pd.DataFrame(columns | {"strain": strain.round(3)}))
    return pd.concat(frames, ignore_index=True)
