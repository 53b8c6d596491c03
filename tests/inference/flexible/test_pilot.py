"""What the pilot settles, against SciPy; and tables on which plain data augmentation is stuck."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import muq
from config.generators.designs import DESIGNS
from muq.inference.imputation.flexible.conditionals import MEAN, SHAPE, VARIANCE
from muq.inference.imputation.flexible.fitting import ConditionalFit
from muq.inference.imputation.flexible.forward_selection import select_forward
from muq.inference.imputation.flexible.posterior_mode import ScoredRows
from muq.inference.imputation.flexible.sampler import FlexibleSampler
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from tests.helpers import assert_within_errors

N, RNG = 1000, np.random.default_rng(0)
U, W, NOISE, E = RNG.normal(size=(4, N))
GONE = RNG.random(N) < 0.3
QUICK = {"target_error": 0.02, "bayes_factors": False, "imputation": "flexible"}


def settled(a):
    data = Regression.build(np.column_stack([U, W, np.where(GONE, np.nan, a)]), E)
    return FlexibleSampler.build(data, Prior(), np.random.default_rng(0)).packed


def test_a_probit_s_mode_is_that_of_its_penalised_likelihood():
    observed = settled(1.0 * (U + NOISE > 0.5)).observed
    features, bounds = (
        observed.basis.features(observed.cells)[:, ~GONE],
        observed.observed_latents[2:, 0],
    )
    rows = ScoredRows(observed.basis.conditionals[0][1], features, bounds[:, ~GONE])
    fit = ConditionalFit.start(observed.basis.parts(0))
    x, sign = rows.entries(fit.pairs), np.sign(bounds.sum(axis=0))[~GONE]
    best = optimize.minimize(
        lambda b: ((b / fit.scales) ** 2).sum() / 2 - stats.norm.logcdf(sign * (b @ x)).sum(),
        fit.values,
    )
    assert rows.mode(fit, rescale=False).values == pytest.approx(best.x, abs=0.005)


def test_a_log_variance_gets_its_slope():
    (fit,) = settled(np.exp(0.4 * U) * NOISE).fits
    assert_within_errors(fit.of(VARIANCE)[1], [0.8], np.sqrt(2 / N))


@pytest.mark.parametrize(
    ("a", "expected"),
    [
        (U + NOISE, set()),
        (U * W + 2 * NOISE, {"product"}),
        (0.4 * U**2 + NOISE, {"curve"}),
    ],
    ids=["linear", "product", "square"],
)
def test_a_model_gets_the_parts_that_it_needs_and_no_more(a, expected):
    optional = [p for p in settled(a).fits[0].parts if p.odds < np.inf and p.role != SHAPE]
    assert {"product" if one.pairs[0][1] else "curve" for one in optional} == expected


@pytest.mark.parametrize(
    ("gone", "roles"),
    [(U + E > 0.3, {MEAN, VARIANCE}), (GONE, set())],
    ids=["along U", "by chance"],
)
def test_a_count_that_is_extrapolated_keeps_a_curve_and_a_spread(gone, roles):
    count = np.random.default_rng(1).poisson(np.exp(1 + 0.3 * U))
    data = Regression.build(np.column_stack([U, W, np.where(gone, np.nan, count)]), NOISE)
    packed = FlexibleSampler.build(data, Prior(), np.random.default_rng(0)).packed
    optional = [p for p in packed.fits[-1].parts if p.odds < np.inf and p.role != SHAPE]
    assert {one.role for one in optional} == roles
    basis = packed.observed.basis
    assert all(basis.order[basis.owners[part.pairs[0][0]]] == 0 for part in optional)


def test_the_limits_leave_room_for_a_column_that_acts_only_through_its_square():
    """The far cells on both sides are the missing ones."""
    ratios, formula = [], "y ~ a + I(a^2) + z"
    for seed in range(8):
        rng = np.random.default_rng(seed)
        z, v, e = rng.normal(size=(3, N))
        whole = pd.DataFrame({"a": 0.7 * (z + v), "z": z, "y": 0.49 * (z + v) ** 2 + e})
        table = whole.assign(a=whole["a"].mask(rng.logistic(size=N) < whole["y"] - 1.5))
        ours, oracle = (muq.select(one, formula, **QUICK).coefficients for one in (table, whole))
        ratios.append((ours / oracle).loc["I(a ** 2)", "mean"])
    assert_within_errors(np.mean(ratios), 1, stats.sem(ratios))


def test_the_limits_do_not_cut_off_new_rows():
    table = pd.DataFrame({"a": U + 0.5 * NOISE, "z": U}).eval("y = a**2") + [0, 0, 1] * E[:, None]
    result = muq.select(table, "y ~ poly(a, 2) + z", **QUICK)
    far = result.predict(pd.DataFrame({"a": np.nan, "z": [*U[:20], 4.0]})).iloc[-1]
    # There a is N(4, 0.5²), and the error adds little to the spread of its square.
    assert far["upper"] == pytest.approx((4 + 1.96 * 0.5) ** 2, rel=0.1)


@pytest.mark.slow
def test_an_extrapolated_count_s_coefficient_is_that_of_the_whole_table():
    design, ratios = DESIGNS["count"], []
    for seed in range(150):
        tables = [
            one.table(2000, np.random.default_rng(seed))
            for one in (design, replace(design, missingness=lambda d: 0 * d.u))
        ]
        ours, whole = (design.analyse(one, **QUICK).coefficients["mean"]["a"] for one in tables)
        ratios.append(ours / whole)
    assert_within_errors(np.mean(ratios), 1, stats.sem(ratios))


def test_one_outlier_adds_no_curve():
    observed = settled(
        U + 0.1 * NOISE - 3 * (np.arange(N) == np.where(GONE, 0, U).argmax())
    ).observed
    features, bounds = (
        observed.basis.features(observed.cells)[:, ~GONE],
        observed.observed_latents[2:, 0],
    )
    rows = ScoredRows(observed.basis.conditionals[0][1], features, bounds[:, ~GONE])
    parts = observed.basis.parts(0)
    fit = rows.mode(ConditionalFit.start(parts))
    assert select_forward(rows, fit, [one for one in parts if one.role == MEAN]).parts == fit.parts


def test_a_log_normal_column_gets_the_logarithm():
    packed = settled(np.exp(0.6 * U + 0.8 * NOISE))
    (fit,), ((_, own),) = packed.fits, packed.observed.basis.conditionals
    inner = (own.knots > 0.2) & (own.knots < 5)
    assert len(fit.of(SHAPE)[1]) == 2
    heights = own.heights(fit.slopes(own))[inner]
    assert np.ptp(heights - np.log(own.knots[inner]) / 0.8) < 0.3


def test_a_column_that_is_not_tied_to_the_response_stays_near_its_range():
    a = np.exp(U + NOISE)
    ((_, own),) = settled(a).observed.basis.conditionals
    assert a[~GONE].max() < own.limits[1] < 1.1 * a[~GONE].max()


SITE = np.arange(N) % 5
A = 0.6 * U + 0.8 * NOISE
HARD = {
    "90 % missing": {"a": np.where(RNG.random(N) < 0.9, np.nan, A)},
    "never seen in two levels": {"a": np.where(SITE < 2, np.nan, A)},
    "nearly a sum": {
        "a": np.where(GONE, np.nan, A),
        "w": np.where(GONE, np.nan, W),
        "sum": np.where(GONE & (SITE < 3), np.nan, A + W + 0.03 * RNG.normal(size=N)),
    },
    "rows with hardly a cell": {
        name: np.where(SITE < 3, np.nan, line) for name, line in (("a", A), ("u", U), ("w", W))
    },
}


@pytest.mark.parametrize("name", HARD)
def test_chains_mix(name):
    table = pd.DataFrame({"a": A, "u": U, "w": W, "g": np.array(list("pqrst"))[SITE], "y": A + E})
    found = muq.select(table.assign(**HARD[name])[:500], response="y", **QUICK)
    own = found.coefficients.loc["a"]
    assert found.converged
    assert_within_errors(own["mean"], 1, own["sd"])


T = np.exp(0.8 * A + 0.5 * W)
LIFE, END = RNG.exponential(size=N) * np.exp(-0.2 * A), T


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"y": RNG.poisson(T * np.exp(-2 + 0.2 * A))}, {"offset": "log(t)", "family": "poisson"}),
        ({"y": np.log(T) + 0.2 * A + E}, {"offset": "log(t)", "imputation": "auto"}),
        ({"y": 0.2 * A + E / np.sqrt(T)}, {"weights": "t"}),
        ({"y": 8 * LIFE < END, "t": np.minimum(8 * LIFE, END)}, {"formula": "Surv(t, y) ~ a"}),
    ],
    ids=["offset", "Gaussian offset", "weights", "censoring"],
)
def test_what_is_known_beside_the_response_informs_the_imputations(columns, options):
    """log t has a correlation of 0.85 with a. Without it, a draw's with the truth is below 0.1."""
    table = pd.DataFrame({"a": np.where(GONE, np.nan, A), "t": T} | columns)
    (one,) = muq.select(table, **{"formula": "y ~ a"} | QUICK | options).completed(1)
    assert np.corrcoef(one["a"][GONE], A[GONE])[0, 1] > 0.45


def test_rows_that_are_censored_before_any_event_say_nothing_of_their_cells():
    table = pd.DataFrame({"a": A, "t": 1 + RNG.exponential(size=N) * np.exp(-A), "y": 1})
    table.loc[GONE, ["a", "t", "y"]] = np.nan, 0.5, 0
    cells = pd.concat(muq.select(table, "Surv(t, y) ~ a", **QUICK).completed(5))["a"]
    assert_within_errors(cells[np.tile(GONE, 5)].mean(), A[~GONE].mean(), 0.04)


def test_the_limits_leave_room_for_the_furthest_of_many_cells():
    """It is 3.8 residual deviations out, as one in 14,000 is. Cut off, it would tilt the line."""
    table = DESIGNS["log-normal"].table(20_000, np.random.default_rng(0))
    table.loc[0, ["a", "z", "y"]] = np.nan, 3.4, 0.5 * np.exp(0.7 * 3.4 + 3.8 * 0.51**0.5)
    found = muq.select(table, "y ~ a + z + w", max_sweeps=400, **QUICK).coefficients.loc["a"]
    assert_within_errors(found["mean"], 0.5, found["sd"])
