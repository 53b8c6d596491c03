"""The tests behind the warnings, against SciPy and against cases with a known answer."""

import numpy as np
import pytest
from scipy import optimize, stats

from muq.inference.checks.agreement import FullFit, disagreements
from muq.inference.checks.fractional import Stack, WorkingModel
from muq.inference.checks.misfits import find_misfits
from muq.inference.checks.missingness import depends_on_response
from muq.inference.families import find_family
from muq.inference.families.family import Dispersion, Outcome
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics import classical

GAUSSIAN, BINOMIAL, POISSON = map(find_family, ("gaussian", "binomial", "poisson"))


@pytest.mark.parametrize("n", [25, 400])
def test_the_classical_deviates_are_scipy_s(n):
    values = np.random.default_rng(n).gamma(4, size=n)
    assert classical.skewness_deviate(values) == pytest.approx(stats.skewtest(values)[0])
    assert classical.kurtosis_deviate(values) == pytest.approx(stats.kurtosistest(values)[0])
    assert classical.from_t(3.0, n) == pytest.approx(stats.norm.isf(stats.t.sf(3, n)), rel=1e-3)
    assert 2 * n * stats.norm.sf(classical.critical(0.01, n)) == pytest.approx(0.01)


def test_the_score_test_of_a_two_by_two_table_is_pearson_s():
    counts = np.array([[30, 10], [25, 35]])
    x, y = np.repeat([[0.0, 0, 1, 1], [0, 1, 0, 1]], counts.ravel(), axis=1)
    outcome = Regression.build(x[:, None], y, family=BINOMIAL).outcome(slice(None))
    ones = np.ones((1, 100))
    start = WorkingModel(
        Stack(ones, 100, 1), BINOMIAL, outcome, ones, ones, 0 * y, 0 * y, Dispersion()
    )
    fit = start.fitted()
    (found,) = fit.score_tests(ones, *fit.terms[1:], [x[None]])
    pearson = stats.chi2_contingency(counts, correction=False)[0]
    assert found[0, 0] == pytest.approx(pearson * 99 / 100, rel=0.01)


def test_a_fit_to_imputations_from_another_model_is_that_of_the_observed_data():
    """x is standard normal, and half of it is missing. The imputations believe in a slope of 0."""
    rng, n = np.random.default_rng(0), 2000
    x, e = rng.normal(size=(2, n))
    y = 0.6 * x + 0.8 * e
    order = np.argsort(y + rng.normal(size=n))
    copies = np.append(x[order[:1000]], rng.normal(size=100 * 1000))
    stack, ones = Stack(copies[None], 1000, 100, 0 * copies), np.ones((1, len(copies)))
    outcome = Outcome(y[order], np.ones(n), np.zeros(n), None)
    design, zero = np.vstack([copies, ones]), 0 * copies
    fit = WorkingModel(stack, GAUSSIAN, outcome, design, ones, zero, zero, Dispersion()).fitted()

    def loss(values):
        alpha, beta, sigma = values
        whole = stats.norm.logpdf(outcome.y[:1000], alpha + beta * copies[:1000], sigma).sum()
        return -whole - stats.norm.logpdf(outcome.y[1000:], alpha, np.hypot(beta, sigma)).sum()

    expected = optimize.minimize(loss, [0, 0.5, 1], method="Nelder-Mead").x
    assert np.polyfit(copies, fit.eta, 1)[::-1] == pytest.approx(expected[:2], abs=0.02)
    assert np.polyfit(copies[:1000], outcome.y[:1000], 1)[0] < expected[1] - 0.08


@pytest.mark.parametrize(("ratio", "codes"), [(1.1, []), (1.4, ["overdispersion"])])
def test_overdispersion_counts_from_a_fifth_more_variance(ratio, codes):
    rng = np.random.default_rng(0)
    y = rng.negative_binomial(3 / (ratio - 1), 1 / ratio, 20_000)
    data = Regression.build(rng.normal(size=(20_000, 1)), 1.0 * y, family=POISSON)
    found = find_misfits(data, [data.x], [])
    assert [one.code for one in found] == codes
    assert all(one.figure == pytest.approx(ratio, abs=0.05) for one in found)


@pytest.mark.parametrize(("deviate", "count"), [(2.0, 0), (2.7, 1)])
def test_hausman_s_test_takes_the_difference_of_the_variances(deviate, count):
    """At its level of 2 %, the limit is 2.33."""
    x, e, noise = np.random.default_rng(0).normal(size=(3, 4000))
    data = Regression.build(x[:, None], x + e)
    line = stats.linregress(data.x[:, 0], data.y)
    ours = line.slope + line.stderr * (deviate * (1 - 0.7**2) ** 0.5 + 0.7 * stats.zscore(noise))
    fit = FullFit(ours[:, None], [data.x], {}, np.eye(2))
    assert len(disagreements(data, Prior(), fit, np.random.default_rng(0))) == count


@pytest.mark.parametrize(
    ("driver", "expected"),
    [(lambda y, z: y, True), (lambda y, z: y**2 - 1, True), (lambda y, z: z, False)],
)
def test_missingness_that_depends_on_the_response_or_its_square_is_noticed(driver, expected):
    rng = np.random.default_rng(0)
    a, z, y = rng.normal(size=(3, 500))
    a[rng.logistic(size=500) < driver(y, z)] = np.nan
    assert depends_on_response(Regression.build(np.column_stack([a, z]), y)) is expected
