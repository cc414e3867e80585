import re

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, on_a_terminal

from nnclay.cli.layout import fitted
from nnclay.cli.main import app

SOILS = ROOT / "data" / "example_compacted.csv"


@pytest.mark.parametrize("columns", [80, 100])
@pytest.mark.parametrize(
    "command",
    [
        ["models"],
        ["models", "--all"],
        ["models", "cc-natural"],
        ["predict", "swell-pressure", SOILS],
        ["describe", SOILS],
    ],
)
def test_output_fits(command, columns, cli, monkeypatch):
    lines = on_a_terminal(cli, monkeypatch, columns, *command).splitlines()
    assert len(lines) > 4 and max(map(len, lines)) <= columns


def test_a_terminal_gets_round_numbers_and_a_pipe_all_digits(cli, monkeypatch):
    exact = cli("predict", "swell-pressure", SOILS).table["swell_pressure_pred"][0]
    shown = on_a_terminal(cli, monkeypatch, 80, "predict", "swell-pressure", SOILS)
    assert exact != round(exact) and f" {exact:.0f} " in shown and "1: w0 is outside" in shown


def test_a_long_result_says_how_much_is_not_shown(cli, monkeypatch, write):
    assert "70 more rows" in on_a_terminal(
        cli, monkeypatch, 80, "predict", "cc-0.009-wL-10", write("wL\n" + "50\n" * 120)
    )


@given(
    st.lists(
        st.lists(
            st.text("ab ", min_size=1, max_size=60).map(lambda text: "c" + text), min_size=9, max_size=9
        ),
        min_size=2,
        max_size=4,
    )
)
def test_any_table_fits_and_loses_no_letter(rows):
    lines = fitted(rows, 60)
    assert max(map(len, lines)) <= 60 and "".join(lines).count("a") >= str(rows).count("a")


@pytest.mark.parametrize("command", typer.main.get_command(app).commands)
def test_help_shows_every_option_and_no_python_type(command, cli):
    shown = cli(command, "--help").out
    assert not set("<{") & set(shown) and "......" not in shown
    for parameter in typer.main.get_command(app).commands[command].params:
        assert all(name in shown for name in parameter.opts if name.startswith("-"))


def test_help_is_grouped_by_job(cli):
    assert re.search(r"\nTrain:\n  train [^:]*\n  sweep ", cli("--help").out)
    assert re.search(r"\nThe search:\n  --grid thesis .*\n  --trials N ", cli("sweep", "--help").out)


def test_a_table_that_is_split_keeps_the_labels_of_its_rows():
    rows = [["target", "input", *"abcdef"], *(["Cc", name, *["0.123456789012"] * 6] for name in ("w0", "wL"))]
    lines = fitted(rows, 80)
    assert max(map(len, lines)) <= 80 and sum(line.split()[:2] == ["Cc", "wL"] for line in lines) == 2
