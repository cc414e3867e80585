import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nnclay import InputError, interpret_oedometer, load_model, read_table
from nnclay.oedometer.curve import Stages, interpret
from nnclay.oedometer.preconsolidation import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LOADS = [12.5, 25, 50, 100, 200, 400, 100, 25, 100, 400, 800, 1600]


def made_up(loads=LOADS, Cc=0.4, Cr=0.04, knee=100.0, e0=1.2):
    """Two straight lines, with elastic loops."""
    stress = np.array(loads, dtype=float)
    highest = np.maximum.accumulate(np.maximum(stress, knee))
    return pd.DataFrame(
        {"stress": stress, "e": e0 - Cr * np.log10(stress / 12.5) - (Cc - Cr) * np.log10(highest / knee)}
    )


@given(
    st.floats(0.1, 0.5), st.floats(0.03, 0.2), st.sampled_from([50, 100, 200]), st.sampled_from(list(METHODS))
)
def test_known_indices_are_recovered_through_loops(Cc, share, knee, method):
    table = made_up(Cc=Cc, Cr=share * Cc, knee=knee)
    found = interpret(Stages(table["stress"].to_numpy(), table["e"].to_numpy(), e0=1.2), method)
    assert (found.Cc, found.Cr) == pytest.approx((Cc, share * Cc))
    assert found.preconsolidation == pytest.approx(knee, rel=0.35 if method == "becker" else 0.1)
    assert not found.is_lower_bound


READINGS = st.floats(-10, 5000) | st.sampled_from([0.0, np.nan, 100.0])


@given(
    st.lists(
        st.tuples(READINGS, st.floats(-1, 3) | st.just(np.nan), st.integers(0, 30)), min_size=1, max_size=12
    ),
    st.sampled_from(list(METHODS)),
    st.booleans(),
)
def test_any_stages_give_sound_results_or_a_note(stages, method, numbered):
    stress, e, numbers = np.array(stages).T
    found = interpret(Stages(stress, e, numbers if numbered else None), method)
    assert found.Cc > 0 or found.notes
    assert not found.Cr <= 0 and not found.preconsolidation > found.stress_max


def test_a_published_curve(external):
    path = external / "oedometer" / "one_curve.csv"
    found = {method: interpret_oedometer(path, method=method).iloc[0] for method in METHODS}
    assert found["becker"][["Cc", "Cr"]].tolist() == pytest.approx([0.238, 0.049], abs=0.003)
    assert 416 < found["casagrande"]["preconsolidation"] < 808
    # The program's answers rest on a flatter virgin line (0.221), which lowers them.
    assert 256 < found["pacheco-silva"]["preconsolidation"] < 1.3 * 256
    assert 500 < found["becker"]["preconsolidation"] < 1.1 * 548


@pytest.mark.parametrize(
    "columns",
    [
        lambda t: {"Pressure (MPa)": t["stress"] / 1000, "Void ratio": t["e"], "e0": 1.2},
        lambda t: {"σ'v [kPa]": t["stress"], "Strain (%)": (1.2 - t["e"]) / 0.022, "e0": 1.2},
        lambda t: {"load": t["stress"], "strain": (t["e"] - 1.2) / 2.2, "w": 45, "Gs": 1.2 / 0.45},
        lambda t: {"stress": t["stress"], "Settlement (mm)": (1.2 - t["e"]) / 0.11, "H0 (cm)": 2, "e0": 1.2},
        lambda t: {
            "stress": t["stress"],
            "Height (mm)": (1 + t["e"]) / 0.11,
            "initial height": 20,
            "e0": 1.2,
        },
    ],
)
def test_spellings_units_and_conversions(columns):
    (found,) = interpret_oedometer(pd.DataFrame({"Sample": "A", "LL": 60, **columns(made_up())})).itertuples()
    assert (found.e0, found.Cc, found.Cr, found.wL) == pytest.approx((1.2, 0.4, 0.04, 60), rel=1e-4)


def test_what_is_needed_to_convert_is_named():
    with pytest.raises(InputError, match=r"needs e0.* and h0"):
        interpret_oedometer(made_up().rename(columns={"e": "settlement"}))


def test_a_faulty_specimen_gets_a_note_and_harms_no_other():
    sound = made_up().assign(stage=range(12))
    specimens = {
        "sound": (sound, "", 0.4),
        "shuffled": (sound[::-1], "out of order", 0.4),
        "repeated": (sound.assign(stage=[0, *range(11)]), "stage numbers repeat", np.nan),
        "negative": (sound.assign(stress=[12.5, -25, *LOADS[2:]]), "zero or negative stress", 0.4),
        "void": (sound.assign(e=[-1, *sound["e"][1:]]), "impossible void ratio", 0.4),
        "slip": (sound.assign(e=sound["e"].mask(sound["stage"] == 4, 0.106)), "rises under load", np.nan),
        "short": (sound[:2], "too few stages", np.nan),
        "steepening": (sound[:5], "lower bounds", 0.4),
        "swelling": (sound.assign(e=[1.15, *sound["e"][1:]]), "swelled on flooding", 0.4),
    }
    found = interpret_oedometer(
        pd.concat(table.assign(specimen=name) for name, (table, _, _) in specimens.items())
    )
    for row, (name, (_, words, Cc)) in zip(found.itertuples(), specimens.items(), strict=True):
        assert row.specimen == name and words in row.note and row.lower_bound == (name == "steepening")
        assert row.Cc == pytest.approx(Cc, nan_ok=True)
    assert "no unloading" in found["note"][7] and np.isnan(found["Cr"][7])


def test_intrinsic_constants_are_never_extrapolated_in_silence_nor_mistaken(cli):
    found = interpret_oedometer(made_up(LOADS[:-1]), intrinsic=True).iloc[0]
    assert (
        found["Cc"] == pytest.approx(found["e100"] - found["e1000"], abs=1e-5) == pytest.approx(0.4, abs=1e-5)
    )
    assert "e1000 is extrapolated from 800 kPa" in found["note"]
    assert np.isnan(interpret_oedometer(made_up(LOADS[:6]), intrinsic=True)["Cc"][0])
    made_up().assign(wL=60, Gs=2.7).to_csv("stages.csv", index=False)
    assert cli("oedometer", "stages.csv", "-o", "tests.csv", "--plot", "p.pdf").code == 0
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")
    assert cli("compare", "tests.csv", "--target", "e100").refused("not intrinsic", "--intrinsic")


@pytest.mark.parametrize(
    ("pattern", "tests", "Cc", "same", "near"),
    [
        ("19-0217*", 20, 0.380, 0, 7),
        ("19-0951*", 15, 0.179, 0, 3),
        ("309B*", 6, 0.080, 6, 0),
        ("A112794*", 2, 0.100, 0, 2),
        ("101145*", 32, 0.076, 16, 3),
        ("300d*", 16, 0.166, 15, 0),
        ("5381*", 6, 0.133, 5, 0),
        ("E52A*", 37, 0.183, 28, 6),
        ("F11661*", 2, 0.116, 0, 2),
    ],
)
def test_real_files_agree_with_an_independent_count(pattern, tests, Cc, same, near, external):
    found = interpret_oedometer(path := next((external / "ags").glob(pattern)))
    assert (len(found), found["Cc"].median()) == pytest.approx((tests, Cc), abs=0.001)
    assert (found["wL"].count(), found["note"].str.contains("limits from").sum()) == (same + near, near)
    assert interpret_oedometer(path, within=0.04)["wL"].count() < same + max(near, 1)


def test_from_a_site_file_to_a_calibrated_cc(external, cli):
    site = external / "ags" / "300d final.ags"
    assert cli("oedometer", site, "-o", "tests.csv", "--plot", "curves.pdf").code == 0
    for source in (site, "tests.csv"):
        compared = cli("compare", source, "--target", "Cc", "--csv")
        assert "only a lower bound in 4 of 16 tests" in compared.err and compared.table["rows"].max() == 12
    assert "4 of 16" in cli("calibrate", "cc-natural", site, "--out", "site").err
    assert len(cli("predict", "site", site).table) == 41
    assert cli("calibrate", "cc-natural", site, "--lower-bounds", "--out", "all").code == 0
    assert load_model("all").card.error["rows"] == 16


@pytest.mark.slow
def test_several_files_are_each_a_site(external, cli):
    files = [next((external / "ags").glob(pattern)) for pattern in ("19-0217*", "300d*", "E52A*")]
    assert len(cli("describe", *files, "--target", "Cc", "--csv").table) == 73
    assert (
        cli("train", *files, "--target", "Cc", "--trainer", "bayes", "--hidden", "2", "--out", "run").code
        == 0
    )
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert {site["site"] for site in metrics["sites"]} == {file.stem for file in files}
    assert set(metrics["inputs"]) <= {"wL", "wP", "Ip", "w0", "Gs", "gamma_d", "e0", "clay"}
    assert cli("run", "run/config.toml", "--out", "again").code == 0


def test_curves_from_the_ready_models(cli, write):
    table = write(
        "hole,depth,e0,w0,wL,wP,Cr,preconsolidation\nBH1,4.2,1.1,40,55,25,0.05,100\nBH2,6,1.1,40,55,25,,\n"
    )
    Cc = cli("predict", "cc-natural", table).table.iloc[0]
    outcome = cli("curve", "cc-natural", table, "--stresses", "10,100,1000", "--plot", "c.svg")
    curve = outcome.table
    assert curve["e"][:3].tolist() == pytest.approx([1.1, 1.05, 1.05 - Cc["Cc_pred"]])
    assert curve.loc[2, ["e_lo", "e_hi"]].tolist() == pytest.approx([1.05 - Cc["Cc_hi"], 1.05 - Cc["Cc_lo"]])
    assert (
        "is assumed" in curve["note"][3]
        and "is assumed" in outcome.err
        and "BH1, 4.2 m" in Path("c.svg").read_text()
    )
    assert cli("curve", "cc-reconstituted", table).table["e"][:7].is_monotonic_decreasing


def test_semicolons_in_every_note_do_not_split_the_table(tmp_path):
    rows = "".join(f"{40 + n},20,0.3,no unloading; e100 is not intrinsic\n" for n in range(9))
    (tmp_path / "tests.csv").write_text("wL,wP,Cc,note\n" + rows)
    assert list(read_table(tmp_path / "tests.csv")) == ["wL", "wP", "Cc", "note"]
