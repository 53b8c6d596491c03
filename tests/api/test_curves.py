"""Splines, against R and against what they span; and the curves that a result gives."""

import numpy as np
import pandas as pd
import pytest

import muq
from muq.analysis.options import Options
from muq.analysis.preparation import prepare
from tests.helpers import assert_within_errors

QUICK = {"target_error": 0.03, "bayes_factors": False}
N, RNG = 500, np.random.default_rng(0)
Z, NOISE, E = RNG.normal(size=(3, N))
A = 0.6 * Z + 0.8 * NOISE
WAVE = pd.DataFrame({"a": A, "z": Z, "y": 2 * np.sin(1.5 * A) + 0.5 * E})
# predict(ns(x, 3), c(-5, 10, 50, 200)) and the same of bs(x, 4), for x <- (1:12)^2
FROM_R = {
    "ns(x, 3)": [
        [0.0598363, -0.158043, 0.0982067],
        [-0.0838162, 0.2307176, -0.1433661],
        [0.1599143, 0.5590097, -0.3281376],
        [-1.0609341, 0.5421085, 1.5188256],
    ],
    "bs(x, df = 4)": [
        [-0.518796, 0.0195848, -0.0002545, 0.0],
        [0.4825796, 0.0362689, 0.000859, 0.0],
        [0.4001708, 0.4621824, 0.1372433, 0.0004034],
        [-0.0846108, 0.9366065, -3.5883112, 3.7363156],
    ],
}


def recipe_of(term, x):
    return prepare(pd.DataFrame({"x": x, "y": E[: len(x)]}), Options(formula=f"y ~ {term}")).data


@pytest.mark.parametrize("term", FROM_R)
def test_a_basis_is_that_of_r_within_and_beyond_its_knots(term):
    found = recipe_of(term, np.arange(1.0, 13) ** 2).recipe.at(np.c_[[-5.0, 10, 50, 200]])
    assert found == pytest.approx(np.array(FROM_R[term]), abs=1e-6)


@pytest.mark.parametrize("x", [A, np.exp(4 * A), 1e9 + A], ids=["plain", "skewed", "far"])
@pytest.mark.parametrize(("term", "degree"), [("ns(x, 6)", 1), ("bs(x, 7)", 3)])
def test_a_basis_spans_its_polynomials(term, degree, x):
    basis, power = recipe_of(term, x).x, ((x - x.mean()) / x.std()) ** degree
    power -= power.mean()
    assert basis @ np.linalg.lstsq(basis, power)[0] == pytest.approx(power, abs=1e-5)


def test_a_comparison_takes_a_spline_apart_and_keeps_its_bayes_factor():
    whole = muq.select(WAVE, "y ~ ns(a, 4)").models["log_bayes_factor"].max()
    found = muq.compare(WAVE, ["y ~ 1", "y ~ a", "y ~ ns(a, 4)"])
    assert found.highest_model == ["a", "nonlinear(ns(a, 4))"]
    assert found.models["log_bayes_factor"].max() == pytest.approx(whole)
    assert found.coefficients.loc["a", "mean"] == pytest.approx(
        np.polyfit(A, WAVE["y"], 1)[0] * N / (N + 1)
    )


def test_a_spline_of_imputed_cells_finds_the_curve_and_predicts_new_rows():
    table = WAVE.assign(a=WAVE["a"].mask(RNG.random(N) < 0.2 + 0.4 * (WAVE["y"] > 0)))
    found = muq.select(table, "y ~ ns(a, 6) + z", **QUICK)
    curve = found.curves.query("abs(value) < 1.8")
    truth = 2 * np.sin(1.5 * curve["value"]) - np.nanmean(2 * np.sin(1.5 * table["a"]))
    assert found.imputation == "flexible" and found.inclusion["probability"]["z"] < 0.5
    assert_within_errors(curve["mean"], truth, curve["sd"].clip(lower=0.03))
    new = found.predict(pd.DataFrame({"a": [-1.0, 0.5], "z": 0.0}))
    assert new["mean"].tolist() == pytest.approx(2 * np.sin([-1.5, 0.75]), abs=0.2)
    assert new["sd"].tolist() == pytest.approx([0.5, 0.5], abs=0.08)


def test_a_curve_s_band_is_that_of_least_squares_and_is_reported(tmp_path):
    table = WAVE.rename(columns={"a": "$a_$"})
    found = muq.select(table, "y ~ poly(`$a_$`, 3) + z", exclude="z")
    x, places = np.vander(A, 4), np.vander(found.curves["value"], 4)
    slopes, squares, *_ = np.linalg.lstsq(x, WAVE["y"])
    places -= x.mean(axis=0)
    errors = np.sqrt((places @ np.linalg.inv(x.T @ x) * places).sum(axis=1) * squares / N)
    assert found.curves["mean"].to_numpy() == pytest.approx(places @ slopes * N / (N + 1))
    assert found.curves["sd"].to_numpy() == pytest.approx(errors, rel=0.1)
    found.report(tmp_path / "report.html")
    assert "Curves" in (tmp_path / "report.html").read_text()
    assert muq.select(WAVE, "y ~ poly(a, 2) + a:z").curves.empty


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ ns(a, 1)", "from 2 to 20"),
        ("y ~ bs(a, df=2)", "from 3 to 20"),
        ("y ~ ns(a)", r"not supported. Write ns\(a, 4\)"),
        ("y ~ ns(few, 4)", "Lower its degrees of freedom"),
        ("ns(y, 2) ~ a", "The response cannot be"),
    ],
)
def test_a_spline_that_cannot_be_made_is_refused(formula, words):
    with pytest.raises(muq.MuqError, match=words):
        muq.select(WAVE.assign(few=np.maximum(A, 0)), formula)
