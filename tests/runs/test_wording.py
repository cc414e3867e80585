"""A run speaks of what its table is about, and says each thing once."""

import html
import re
from pathlib import Path

import pandas as pd
import pytest

from nnclay import load_model, load_run

SOIL_WORDS = re.compile(r"soil|atterberg|livneh|rating", re.IGNORECASE)


def page_text(folder):
    page = Path(folder, "report.html").read_text(encoding="utf-8")
    return html.unescape(re.sub(r'src="[^"]*"', "", page))


@pytest.fixture
def engines(cli, rng):
    table = pd.DataFrame({"speed": rng.uniform(1, 3, 40), "torque": rng.uniform(1, 3, 40)})
    table.assign(power=table["speed"] * table["torque"] + rng.normal(0, 0.2, 40)).to_csv("t.csv", index=False)


@pytest.mark.parametrize(
    "command", ["train --trainer bayes --hidden 2", "compare", "sweep --trials 2 --trainers lm"]
)
def test_other_data_are_never_called_soil(command, engines, cli):
    name, *options = command.split()
    outcome = cli(name, "t.csv", "--target", "power", *options, "--out", "run")
    said = [outcome.out, outcome.err, page_text("run")]
    if name != "compare":
        calibrated = cli("calibrate", "run", "t.csv", "--out", "site")
        said += [calibrated.out, calibrated.err, cli("models", "site").out, repr(load_model("run"))]
    assert "new row" in outcome.out and not SOIL_WORDS.findall(" ".join(said))


def test_the_report_says_each_thing_once_and_its_pdf_figures_have_no_type_3_font(engines, cli):
    cli("train", "t.csv", "--target", "power", "--trainer", "bayes", "--hidden", "2", "--out", "run")
    opening = page_text("run").partition("<h2>")[0]
    assert [opening.count(line) for line in load_run("run").metrics["verdict"]] == [1] * 4
    assert opening.count("intervals held") == opening.count("Measured on") == 1
    for figure in Path("run/figures").glob("*.pdf"):
        assert b"/Type3" not in figure.read_bytes() and b"/CIDFontType2" in figure.read_bytes()


def test_pages_of_oedometer_curves_have_no_type_3_font(cli, write):
    cli("oedometer", write("stress,e\n25,1.18\n50,1.16\n100,1.12\n200,1.01\n400,0.89\n"), "--plot", "p.pdf")
    assert b"/Type3" not in Path("p.pdf").read_bytes() and b"/CIDFontType2" in Path("p.pdf").read_bytes()
