import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from nnclay import FitNetRegressor, InputError, SurrogateRegressor, load_model

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.uniform(-1, 1, (80, 3)), columns=["a", "b", "idle"])


@pytest.fixture(scope="module")
def model():
    """Of y = a + 2ab, whose two terms have the variances 1/3 and 4/9, and of z = b in tiny units."""
    targets = pd.DataFrame({"y": X["a"] + 2 * X["a"] * X["b"], "z": 1e-9 * X["b"]})
    return SurrogateRegressor(random_state=0).fit(X, targets)


def test_sobol_indices_match_the_exact_ones(model):
    found = model.sobol(dict.fromkeys(X, (-0.9, 0.9)), samples=1024).set_index(["target", "input"])
    alone = 0.27 / (0.27 + 4 * 0.27**2)
    np.testing.assert_allclose(found["first"], [alone, 0, 0, 0, 1, 0], atol=0.02)
    np.testing.assert_allclose(found["total"], [1, 1 - alone, 0, 0, 1, 0], atol=0.02)
    assert found["first_lo"]["y", "a"] < alone < found["first_hi"]["y", "a"] < alone + 0.15


def test_distributions_change_the_indices(model):
    found = model.sobol({"a": stats.norm(0, 0.2), "b": (0.5, 0.5)}, samples=256)
    assert found["first"][0] == pytest.approx(1, abs=0.05)
    for options, words in [
        ({"distributions": {"c": (0, 1)}}, "no input c"),
        ({"samples": 1000}, "power of two"),
    ]:
        with pytest.raises(InputError, match=words):
            model.sobol(**options)


def test_correlated_inputs_get_a_warning():
    along_a_line = X.assign(b=X["a"] + 0.05 * X["b"])
    net = FitNetRegressor(2, max_epochs=5, random_state=0).fit(along_a_line, X["a"])
    with pytest.warns(UserWarning, match="out of the model's domain"):
        net.sobol(samples=64)


def test_suggestions_are_apart_and_keep_away_from_tested_rows(model):
    free, away = model.suggest(8), model.suggest(8, tested=X)
    assert list(free) == list(X) and free.equals(model.suggest(8))
    assert (free >= X.min()).all(axis=None) and (free <= X.max()).all(axis=None)
    assert pdist(free).min() > 0.3
    assert cdist(away, X).min(axis=1).mean() > 1.3 * cdist(RNG.uniform(-1, 1, (200, 3)), X).min(axis=1).mean()


def test_suggestions_go_where_there_were_no_rows():
    rows = X[(X["a"] < 0) | (X["b"] < 0)][["a", "b"]]
    model = SurrogateRegressor(random_state=0).fit(rows, np.sin(3 * rows["a"]) * np.cos(3 * rows["b"]))
    assert (model.suggest(1) > 0).all(axis=None)


def test_suggestions_fill_the_ranges_that_are_given(model):
    assert model.suggest(4, {"a": (1, 3)})["a"].between(1, 3).all()
    by_decade = model.suggest(8, {"a": stats.loguniform(1e-4, 1), "b": 0.5})
    assert (by_decade["a"] < 0.01).any() and set(by_decade["b"]) == {0.5}
    with pytest.raises(InputError, match="low, high"):
        model.suggest(4, {"a": ("one", "three")})


def test_suggested_soils_are_possible(cli, exported):
    outcome = cli("suggest", exported, "--count", "30", "-o", "next.csv")
    assert outcome.code == 0 and len(pd.read_csv("next.csv")) == 30
    assert load_model(exported).predict_table(pd.read_csv("next.csv"))["Cc_pred"].notna().all()
    assert len(cli("suggest", exported, "--tested", "next.csv", "--range", "wL=60,90").table) == 10
    assert cli("suggest", exported, "--count", "1000000000").refused("1 to 500")
    assert cli("suggest", "burland-1990").refused("is an equation")
