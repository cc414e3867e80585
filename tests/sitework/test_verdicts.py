"""A verdict claims no more than the tests show."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nnclay.studies.metrics import outcome

QUICK = ["--trainer", "bayes", "--hidden", "2"]


def test_a_lead_must_hold_over_soils_and_not_over_rows(rng):
    soils = np.repeat(np.arange(3), 50)
    first = rng.uniform(0.9, 1.1, 150) * np.array([0.5, 0.7, 1.2])[soils]
    assert outcome(first, np.ones(150), np.arange(150)) == -1
    assert outcome(first, np.ones(150), soils) == 0


@given(st.lists(st.tuples(st.floats(0, 9), st.floats(0, 9)), min_size=1, max_size=20))
def test_a_winner_has_the_smaller_error(pairs):
    first, second = np.array(pairs).T
    found = outcome(first, second, np.arange(len(pairs)))
    assert found == 0 or (found == np.sign(first.sum() - second.sum()) and len(pairs) > 2)


def test_a_draw_is_neither_worded_nor_coloured_as_a_win(cli, rng):
    x = rng.uniform(1, 3, 30)
    pd.DataFrame({"x": x, "y": 2 * x - 3 + rng.normal(0, 0.3, 30)}).to_csv("t.csv", index=False)
    said = cli("train", "t.csv", "--target", "y", *QUICK, "--out", "run").out
    assert "is level with a linear fit" in said and "30 rows cannot tell them apart" in said
    assert '<td class="fair">The model is level with' in Path("run/report.html").read_text()


def test_three_points_crown_no_line(cli, write):
    said = cli("compare", write("wL,Cc\n40,0.9\n60,1.2\n90,1.66\n"), "--target", "Cc").out
    assert "no model is shown to beat the mean" in said and "does best" not in said


def test_rivals_that_lack_only_gs_are_compared_and_that_is_said(external, cli):
    table = external / "tables" / "cc_reconstituted.csv"
    said = cli("train", table, "--target", "Cc", "--group", "soil", *QUICK, "--out", "run").out
    assert "(with Gs taken as 2.7)" in said
    ranking = pd.read_csv("run/compare.csv").set_index("model")
    assert ranking.loc["zeng-2015", "rmse"] == pytest.approx(0.0889, abs=1e-4)
    assert "Gs taken as 2.7" in ranking.loc["burland-1990", "note"]


def test_compare_prints_the_leaders_and_names_strong_rivals_that_it_skipped(cli, write):
    table = write("wL,Cc\n" + "".join(f"{40 + 5 * n},{0.27 + 0.045 * n:.3f}\n" for n in range(12)))
    said, whole = (
        cli("compare", table, "--target", "Cc").out,
        cli("compare", table, "--target", "Cc", "--csv").table,
    )
    assert "zeng-2015, as the table lacks e0" in said
    shown = [name for name in whole["model"] if f"\n{name} " in said]
    assert len(shown) <= 8 < len(whole) and f"{len(whole) - len(shown)} more models ranked" in said
