import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import MEASURED

from nnclay import Predictor, load_model
from nnclay.export.formats import export_model
from nnclay.published.equations.intrinsic import habibbeygi_model2
from nnclay.published.equations.livneh import pair_3_4
from nnclay.published.equations.swelling import nayak
from nnclay.reader import load_table
from nnclay.sitework.calibration import calibrate_model

ALPHA_BETA = ["--method", "alpha-beta"]


@pytest.fixture
def site(rng):
    """Invented soils, for targets made from known coefficients."""
    ranges = {
        "wL": (55, 95),
        "wP": (22, 32),
        "w0": (18, 30),
        "gamma_d": (13, 16),
        "surcharge": (5, 40),
        "clay": (30, 60),
        "e0": (1, 3),
        "eL": (1.2, 3),
    }
    return pd.DataFrame({name: rng.uniform(*ends, 12) for name, ends in ranges.items()})


def test_alpha_beta_is_saved_and_scored_leaving_each_soil_out(site, cli, rng):
    general = load_model("livneh-2012").predict(site)["swell_pred"]
    site.assign(swell=(measured := 0.5 + 1.6 * general + rng.normal(0, 0.2, 12))).to_csv(
        "site.csv", index=False
    )
    assert (
        "Calibration helps for swell"
        in cli("calibrate", "livneh-2012", "site.csv", *ALPHA_BETA, "--out", "site").out
    )
    found = json.loads(Path("site/metrics.json").read_text())["targets"]["swell"]
    assert [found["beta"], found["alpha"]] == pytest.approx(np.polyfit(general, measured, 1))
    left_out = [
        np.polyval(np.polyfit(np.delete(general, i), np.delete(measured, i), 1), general[i])
        for i in range(12)
    ]
    assert found["after"]["rmse"] == pytest.approx(np.sqrt(np.mean((left_out - measured) ** 2)))
    assert found["before"]["rmse"] == pytest.approx(np.sqrt(np.mean((general - measured) ** 2)))
    table = cli("predict", "site", "site.csv").table
    assert table["swell_pred"].tolist() == pytest.approx(found["alpha"] + found["beta"] * general)
    assert "calibrated to a site" in table["note"][0]


def test_it_says_when_calibration_does_not_help(site, cli):
    general = load_model("livneh-2012").predict(site)["swell_pred"]
    noise = np.resize([0.5, -0.5], 12)
    site.assign(swell=general + noise - general * (general @ noise) / (general @ general)).to_csv(
        "site.csv", index=False
    )
    assert "does not help" in cli("calibrate", "livneh-2012", "site.csv", "--method", "beta").out


def test_a_calibrated_network_exports_from_its_onnx_file(exported, synthetic, cli):
    tests, base = synthetic.drop_duplicates("soil"), Predictor(exported)
    before = base.predict(tests)
    tests.assign(
        Cc=0.05 + 1.3 * before["Cc_pred"], e100=0.9 * before["e100_pred"] + np.resize([0.01, -0.01], 20)
    ).to_csv("site.csv", index=False)
    assert cli("calibrate", exported, "site.csv", *ALPHA_BETA, "--out", "site").code == 0
    after = Predictor("site/model.onnx").predict(tests)
    assert after["Cc_pred"] == pytest.approx(0.05 + 1.3 * before["Cc_pred"], abs=1e-9)
    assert (after["e100_hi"] - after["e100_lo"]).mean() < 0.6 * (before["e100_hi"] - before["e100_lo"]).mean()


def natural_clays(rng, count, factor=1.0, scatter=0.25):
    w0 = rng.uniform(25, 45, count)
    soils = pd.DataFrame(
        {"w0": w0, "e0": w0 * 0.027, "wP": rng.uniform(20, 28, count), "Ip": rng.uniform(18, 35, count)}
    )
    return soils.assign(
        Cc=factor * load_model("cc-natural").predict(soils)["Cc_pred"] * rng.lognormal(0, scatter, count)
    )


def test_auto_moves_only_as_far_as_the_tests_justify(rng):
    model = load_model("cc-natural")

    def moved(tests):
        after = calibrate_model(model, load_table(tests)).model.predict(tests)["Cc_pred"]
        return after.mean() / model.predict(tests)["Cc_pred"].mean()

    assert 1 < moved(natural_clays(rng, 1, 1.3, 0)) < 1.08
    assert moved(natural_clays(rng, 6, 0.4, 0.1)) == pytest.approx(0.4, abs=0.07)
    assert (
        np.std([moved(natural_clays(rng, 3)) for _ in range(10)]) < 0.06
    )  # their mean alone scatters by 0.14


def test_a_calibrated_model_knows_only_soils_like_its_tests(rng, cli):
    tests = natural_clays(rng, 6, 0.5, 0.05)
    tests.assign(Cc=0.12 + rng.normal(0, 0.002, 6)).to_csv("flat.csv", index=False)
    said = cli("calibrate", "cc-natural", "flat.csv", "--out", "site").out
    assert "plain mean of these tests does better" in said and "helps" not in said and "not rated" in said
    found = load_model("site").predict({"e0": [1.0, 3.5], "w0": [37, 130]})
    assert found["in_domain"].tolist() == [True, False]
    assert found["Cc_lo"][0] < 0.12 < found["Cc_hi"][0]
    tests[:1].to_csv("one.csv", index=False)
    assert "One soil cannot show" in cli("calibrate", "cc-natural", "one.csv").out


def test_many_tests_blend_in_a_network_that_keeps_the_directions(rng, tmp_path):
    def site(count):
        soils = natural_clays(rng, count, scatter=0.03)
        return soils.assign(Cc=soils["Cc"] * (soils["wP"] / 24) ** 3)

    tests, new = site(40), site(200)
    tests.loc[:3, "Ip"] = np.nan
    calibration = calibrate_model(load_model("cc-natural"), load_table(tests))
    export_model(calibration.model, tmp_path / "m.onnx")
    before, after = (
        m.predict(new)["Cc_pred"] for m in (load_model("cc-natural"), Predictor(tmp_path / "m.onnx"))
    )
    assert np.std(after - new["Cc"]) < 0.6 * np.std(before - new["Cc"])
    assert (calibration.model.predict(new.assign(w0=new["w0"] + 1))["Cc_pred"] >= after).all()


def coefficients(name, table, method="refit"):
    return calibrate_model(load_model(name), load_table(table), method=method).model.coefficients


def test_refits_recover_known_coefficients(site):
    livneh = (-3.9, 1.9, -0.5, 0.7, -3.0)
    pressure, swell = pair_3_4(*(site[n] for n in ("wL", "wP", "w0", "gamma_d", "surcharge")), c=livneh)
    assert coefficients("livneh-2012-eq3", site.assign(swell=swell)) == pytest.approx(livneh, rel=1e-3)
    compacted = (0.05, 1.0, 5.0, 0.03, 1.3, 4.0)
    pressure, swell = nayak(site["wL"] - site["wP"], site["clay"], site["w0"], compacted)
    assert coefficients("nayak-1971", site.assign(swell=swell, swell_pressure=pressure)) == pytest.approx(
        compacted, rel=1e-3
    )
    intrinsic = (0.7, 0.2, -0.1, 0.01, 0.08, 0.6, 0.1, -0.1, -0.01, 0.03)
    e100, _, Cc = habibbeygi_model2(site["e0"], site["eL"], intrinsic)
    assert coefficients("habibbeygi-2018-model2", site.assign(e100=e100, Cc=Cc)) == pytest.approx(
        intrinsic, abs=1e-4
    )


def test_the_two_stage_fit_is_two_regressions(site, rng):
    pressure, swell = rng.uniform(80, 300, 12), rng.uniform(1, 6, 12)
    design = np.column_stack(
        [np.ones(12), np.log10(site["wL"]), site["w0"] / site["wP"], site["gamma_d"] / 9.81]
    )
    first = np.linalg.lstsq(design, np.log10(pressure / 98.07))[0]
    term = 10 ** (design @ first) * np.log10(site["surcharge"] / (98.07 * 10 ** (design @ first)))
    found = coefficients("livneh-two-stage", site.assign(swell=swell, swell_pressure=pressure), "two-stage")
    assert found == pytest.approx([*first, term @ swell / (term @ term)], rel=1e-4)


def test_refitting_aneke_is_ordinary_least_squares():
    table = pd.read_csv(MEASURED)
    design = np.column_stack([np.ones(60), table[["Ip", "gamma_d", "FSI", "suction"]]])
    assert coefficients("aneke-2021", table) == pytest.approx(
        np.linalg.lstsq(design, table["swell_pressure"])[0], rel=1e-4
    )


def test_too_few_tests_and_missing_forms(site, cli):
    site.assign(swell=site["w0"] / 5)[:5].to_csv("five.csv", index=False)
    assert cli("calibrate", "livneh-2012", "five.csv", "--method", "refit").refused(
        "too few to refit 5 coefficients"
    )
    assert cli("calibrate", "seed-1962", "five.csv", "--method", "refit").refused("no form to refit")
    assert cli("calibrate", "zeng-2015", "five.csv").refused("predicts e100, Cc")


def test_compression_curve(cli, write):
    table = write("soil,w0,wL,Gs\nA,82,82,2.6\nB,,82,2.6\n")
    assert (
        cli(
            "curve",
            "burland-1990",
            table,
            "--line",
            "burland-1990-line",
            "--stresses",
            "2,100,1000",
            "-o",
            "c.csv",
        ).code
        == 0
    )
    curve = pd.read_csv("c.csv")
    assert curve["e"][1:3].tolist() == pytest.approx([1.3071, 1.3071 - 0.5058], abs=1e-4)
    assert curve["yield_stress"][0] == pytest.approx(5.66)
    assert curve["in_domain"][:3].tolist() == [False, True, True]
    assert "below the remoulded yield stress" in curve["note"][0]
    assert "yield stress is unknown" in curve["note"][3]
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")


def test_swell_curve(cli, write):
    table = write("wL,wP,w0,gamma_d\n70,28,22.4,14.7\n")
    curve = cli("curve", "livneh-2012", table, "--stresses", "10,400").table
    assert curve["swell"][0] == pytest.approx(4.86, abs=0.005)
    assert curve["in_domain"].tolist() == [True, False]
    assert cli("curve", "seed-1962", table).refused("gives no curve")


def width_over_need(model, fresh):
    found = model.predict_table(fresh.drop(columns="Cc"))
    return 1 / np.quantile((found["Cc_pred"] - fresh["Cc"]).abs() / (found["Cc_hi"] - found["Cc_pred"]), 0.9)


@pytest.mark.parametrize("count", [10, 40])
def test_tests_with_gaps_do_not_widen_twice(count, external, rng):
    table, model = pd.read_csv(external / "tables" / "cc_natural.csv"), load_model("cc-natural")
    widths = []
    for _ in range(8):
        tests = table.sample(count, random_state=rng)[["Ip", "Cc"]]
        calibrated = calibrate_model(model, load_table(tests)).model
        widths.append(
            [width_over_need(calibrated, table[[*own, "Cc"]]) for own in (["Ip"], ["e0", "w0", "wP", "Ip"])]
        )
    assert np.all(np.median(widths, axis=0) < 1.5) and np.all(np.median(widths, axis=0) > 0.7)


def test_peat_has_no_say_over_clay_and_a_useless_calibration_says_so(external, cli):
    (site,) = external.glob("ags/19-0217*")
    said = cli("calibrate", "cc-natural", site, "--out", "site").err
    assert "would distort" in said and "Use it" not in said and "not shown to help" in said
    before, after = (
        cli("predict", model, "w0=21", "wP=15", "Ip=10").table for model in ("cc-natural", "site")
    )
    assert after["Cc_hi"][0] < 1.3 * before["Cc_hi"][0] and "cannot show that this helps" in after["note"][0]


def test_tests_beyond_the_models_range_leave_no_soil_of_it_in_domain():
    peat = pd.DataFrame({"wL": [400, 450, 500], "Cc": [9.0, 10, 11.5]})
    model = load_model("cc-0.009-wL-10")
    assert model.predict({"wL": [50]})["in_domain"]
    assert not calibrate_model(model, load_table(peat)).model.predict({"wL": [50]})["in_domain"]


def test_a_calibration_that_does_not_help_says_so_in_its_card_and_predictions(rng, cli):
    tests = natural_clays(rng, 12, scatter=0)
    tests.assign(Cc=tests["Cc"] * np.resize([0.95, 1.05], 12)).to_csv("t.csv", index=False)
    outcome = cli("calibrate", "cc-natural", "t.csv", "--out", "site")
    assert "does not help" in outcome.out and "Use it" not in outcome.err
    assert "does not help" in cli("models", "site").out
    assert cli("predict", "site", "t.csv").table["note"].str.contains("did not help for Cc").all()


@pytest.mark.slow
@pytest.mark.parametrize("count", [14, 15])
def test_a_model_that_is_right_is_left_alone(count, rng):
    model, fresh, ratios = load_model("cc-natural"), natural_clays(rng, 2000), []
    for _ in range(10):
        calibrated = calibrate_model(model, load_table(natural_clays(rng, count))).model
        after, before = (
            np.linalg.norm(own.predict(fresh)["Cc_pred"] - fresh["Cc"]) for own in (calibrated, model)
        )
        ratios.append(after / before)
    assert np.mean(ratios) < 1.02 and max(ratios) < 1.12


def test_a_site_wholly_outside_the_domain_becomes_the_domain(external):
    site = pd.read_csv(external / "tables" / "swell_pressure_natural.csv")
    model = calibrate_model(load_model("swell-pressure"), load_table(site)).model
    found = model.predict_table(site)
    assert found["in_domain"].mean() > 0.9
    assert site["swell_pressure"].between(found["swell_pressure_lo"], found["swell_pressure_hi"]).mean() > 0.8
    assert not model.predict_table(pd.read_csv(MEASURED))["in_domain"].any()


def test_each_calibrated_target_is_in_domain_near_its_own_tests(ensemble, synthetic):
    tests = synthetic[ensemble.predict_table(synthetic)["in_domain"]]
    lean = tests["wL"] < tests["wL"].quantile(0.2)
    model = calibrate_model(
        ensemble.surrogate_, load_table(tests.assign(Cc=tests["Cc"].where(lean))), method="beta"
    ).model
    found = model.predict_table(tests)
    assert found["in_domain"][lean].all() and not found["in_domain"][tests["wL"].idxmax()]
    assert "Cc was not measured at this wL" in found["note"][tests["wL"].idxmax()]
