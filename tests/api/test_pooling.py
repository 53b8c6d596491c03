"""Rubin's rules for fits whose parameters or degrees of freedom are not those of least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

import muq

N_SITES = 9


def completed_table(seed):
    """Return a clustered dataset, of which a few values of x depend on the seed."""
    rng = np.random.default_rng(0)
    site = np.arange(180) % N_SITES
    x = rng.normal(size=180)
    slopes = 1 + rng.normal(size=N_SITES)
    y = slopes[site] * x + 4 * rng.normal(size=N_SITES)[site] + 2 * rng.normal(size=180)
    x[:15] = np.random.default_rng(seed).normal(size=15)
    grade = np.digitize(y, np.quantile(y, [0.2, 0.5, 0.8]))
    return pd.DataFrame({"y": y, "x": x, "site": site, "grade": grade, "high": 1 * (grade > 1)})


TABLES = [completed_table(seed) for seed in (1, 2, 3)]


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    ("model", "terms"),
    [
        (lambda t: smf.mixedlm("y ~ x", t, groups="site", re_formula="~x"), ["Intercept", "x"]),
        (lambda t: sm.MixedLM(t.y.array, np.vander(t.x, 2), t.site.array), ["x1", "const"]),
    ],
)
def test_only_the_fixed_effects_of_a_mixed_model_are_pooled(model, terms):
    fits = [model(table).fit() for table in TABLES]
    pooled = muq.pool(fits)
    estimates = np.array([fit.fe_params for fit in fits])
    within = np.mean([np.asarray(fit.bse_fe) ** 2 for fit in fits], axis=0)
    assert list(pooled.index) == terms
    assert list(pooled["estimate"]) == pytest.approx(estimates.mean(axis=0))
    assert list(pooled["se"] ** 2) == pytest.approx(within + 4 / 3 * estimates.var(axis=0, ddof=1))


def test_an_ordinal_model_is_pooled_by_its_cut_points():
    table = TABLES[0]
    fit = OrderedModel(table.grade, table[["x"]], distr="logit").fit(method="newton", disp=0)
    pooled = muq.pool([fit, fit]).iloc[1:]

    def cut_points(parameters):
        return fit.model.transform_threshold_params(parameters)[1:-1]

    jacobian = sm.tools.numdiff.approx_fprime(fit.params.to_numpy(), cut_points, centered=True)
    covariance = jacobian @ fit.cov_params().to_numpy() @ jacobian.T
    assert list(pooled["estimate"]) == pytest.approx(cut_points(fit.params.to_numpy()))
    assert list(pooled["se"] ** 2) == pytest.approx(np.diag(covariance), rel=1e-5)


@pytest.mark.parametrize(
    "fitted",
    [
        lambda t: smf.ols("y ~ x", t).fit(cov_type="cluster", cov_kwds={"groups": t.site}),
        lambda t: smf.logit("high ~ x", t).fit(
            disp=0, cov_type="cluster", cov_kwds={"groups": t.site}
        ),
        lambda t: smf.gee("y ~ x", "site", t).fit(),
        lambda t: smf.phreg("np.exp(y / 9) ~ x", t).fit(groups=t.site.to_numpy()),
    ],
)
def test_cluster_robust_fits_have_the_degrees_of_freedom_of_their_clusters(fitted):
    fits = [fitted(table) for table in TABLES]
    assert muq.pool(fits).equals(muq.pool(fits, df=N_SITES - 1))


def test_multinomial_fits_are_refused_by_name():
    fit = smf.mnlogit("grade ~ x", TABLES[0]).fit(disp=0)
    with pytest.raises(muq.MuqError, match=r"Multinomial and multivariate fits .* binary logit"):
        muq.pool([fit, fit])
