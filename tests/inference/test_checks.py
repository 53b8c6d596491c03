"""The tests behind the warnings, against SciPy and against cases with a known answer."""

import numpy as np
import pytest
from scipy import stats

from muq.inference.checks.agreement import FullFit, disagreements
from muq.inference.checks.missingness import depends_on_response
from muq.inference.families import find_family
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics import classical

BINOMIAL, POISSON = find_family("binomial"), find_family("poisson")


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
    fit = BINOMIAL.mode(outcome, np.empty((100, 0)), 100.0)
    wider = np.column_stack([fit.design, x])
    score = wider.T @ BINOMIAL.terms(outcome, fit.eta, 1.0)[1]
    (deviate,) = fit.score_tests(score, BINOMIAL.information(outcome, wider, fit.eta, 1.0))
    assert deviate**2 == pytest.approx(stats.chi2_contingency(counts, correction=False)[0])


@pytest.mark.parametrize(("ratio", "codes"), [(1.1, []), (1.4, ["overdispersion"])])
def test_overdispersion_counts_from_a_fifth_more_variance(ratio, codes):
    rng = np.random.default_rng(0)
    y = rng.negative_binomial(3 / (ratio - 1), 1 / ratio, 20_000)
    data = Regression.build(rng.normal(size=(20_000, 1)), 1.0 * y, family=POISSON)
    found = POISSON.misfits(data.sample(data.x), errors=True)
    assert [one.code for one in found] == codes
    assert all(f"is {ratio} times" in one for one in found)


@pytest.mark.parametrize(("deviate", "count"), [(2.0, 0), (2.7, 1)])
def test_hausman_s_test_takes_the_difference_of_the_variances(deviate, count):
    """At its level of 2 %, the limit is 2.33."""
    x, e, noise = np.random.default_rng(0).normal(size=(3, 4000))
    data = Regression.build(x[:, None], x + e)
    line = stats.linregress(data.x[:, 0], data.y)
    ours = line.slope + line.stderr * (deviate * (1 - 0.7**2) ** 0.5 + 0.7 * stats.zscore(noise))
    fit = FullFit(ours[:, None], data.x, {}, np.eye(2))
    assert len(disagreements(data, Prior(), fit)) == count


@pytest.mark.parametrize(
    ("driver", "expected"),
    [(lambda y, z: y, True), (lambda y, z: y**2 - 1, True), (lambda y, z: z, False)],
)
def test_missingness_that_depends_on_the_response_or_its_square_is_noticed(driver, expected):
    rng = np.random.default_rng(0)
    a, z, y = rng.normal(size=(3, 500))
    a[rng.logistic(size=500) < driver(y, z)] = np.nan
    assert depends_on_response(Regression.build(np.column_stack([a, z]), y)) is expected
