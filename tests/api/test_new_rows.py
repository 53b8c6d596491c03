"""New rows: how their labels match the fit's, and what can be predicted for them."""

import numpy as np
import pandas as pd
import pytest

import muq
from muq.design.labels import matching_labels
from muq.exceptions import collected_warnings

QUICK = {"target_error": 0.05, "bayes_factors": False}
SITE = np.arange(120) % 6


def predicted(result, rows, **options):
    """Return the predictions, and the codes of their warnings."""
    with collected_warnings() as warnings:
        predictions = result.predict(pd.DataFrame(rows), **options)
    return predictions, [warning.code for warning in warnings]


def by_site(labels, formula):
    """Fit data in which the site with the k-th of these labels has the mean 10 k."""
    x, error = np.random.default_rng(0).normal(size=(2, len(SITE)))
    data = pd.DataFrame({"site": np.array(labels)[SITE], "x": x, "y": 10 * SITE + x + error})
    return muq.select(data, formula, **QUICK)


@pytest.mark.parametrize("formula", ["y ~ x + (1 | site)", "y ~ x + C(site)"])
@pytest.mark.parametrize(
    ("fitted", "spellings"),
    [
        ([f"00{k}" for k in range(6)], [[5, 1], [5.0, 1.0], ["05", "1.0"]]),
        (list(range(6)), [["005", "001"], [" 5", "1.0"]]),
        ([f"Site 0{k}" for k in range(6)], [["SITE 05", "site  01"], ["Site5", "Site 1"]]),
    ],
)
def test_a_label_in_another_spelling_is_the_same_site(formula, fitted, spellings):
    result = by_site(fitted, formula)
    for labels in spellings:
        predictions, codes = predicted(result, {"site": labels, "x": 0.0})
        assert predictions["mean"].tolist() == pytest.approx([50, 10], abs=1)
        assert not codes


def test_labels_that_the_fit_tells_apart_stay_apart():
    known = ["7", "007", "ab", "AB", "1 2", "1.05", "90071992547409921"]
    labels = ["007", "07", "AB", "Ab", "12", "1.5", "90071992547409922", "090071992547409921"]
    assert list(matching_labels(labels, known).values()) == [
        ["007"],
        ["7", "007"],
        ["AB"],
        ["ab", "AB"],
        [],
        [],
        [],
        ["90071992547409921"],
    ]


def test_a_warning_says_that_no_cluster_matched_or_several_did():
    result = by_site(["ab", "AB", "c", "d", "e", "f"], "y ~ x + (1 | site)")
    for labels, expected in (
        (["north", "south"], ["unseen-cluster"]),
        (["Ab", "c"], ["unseen-cluster"]),
        (["north", "c"], []),
        ([None, None], []),
    ):
        predictions, codes = predicted(result, {"site": labels, "x": 0.0})
        assert codes == expected
        assert predictions["sd"].iloc[0] > 10  # the sites' own standard deviation is 19


def test_two_spellings_of_a_site_merge_and_a_number_that_fits_two_sites_is_refused():
    result = by_site(["7", "007", "a", "b", "c", "d"], "y ~ x + (1 | site)")
    predictions, _ = predicted(result, {"site": ["7", "007", "d", "D"], "x": 0.0})
    assert predictions["mean"].tolist() == pytest.approx([0, 10, 50, 50], abs=1)
    with pytest.raises(muq.MuqError, match="number 7, which could be any of"):
        predicted(result, {"site": [7], "x": 0.0})


def test_a_condition_sees_the_label_as_the_fit_spells_it():
    hours, error = np.random.default_rng(1).normal(size=(2, 120))
    employed = SITE > 1
    data = pd.DataFrame(
        {
            "job": np.where(employed, "employed", "none"),
            "hours": np.where(employed, hours, np.nan),
            "y": 5 * hours * employed + error,
        }
    )
    result = muq.select(data, "y ~ hours", not_applicable="hours = job != 'employed'", **QUICK)
    predictions, _ = predicted(result, {"job": ["Employed"], "hours": [2.0]})
    assert predictions["mean"].item() == pytest.approx(10, abs=0.7)


@pytest.mark.parametrize("family", ["cox", "grouped-cox"])
def test_survival_ends_with_the_follow_up_of_the_row_s_own_stratum(family):
    """The hazard is 0.1 in both wards, and the follow-up ends at 4 in one of them."""
    rng = np.random.default_rng(2)
    ward = np.repeat(["Long", "Short"], 250)
    end = np.where(ward == "Long", 20.0, 4.0)
    time = np.ceil(rng.exponential(10, 500))
    data = pd.DataFrame(
        {
            "time": np.minimum(time, end),
            "died": time <= end,
            "ward": ward,
            "x": rng.normal(size=500),
        }
    )
    result = muq.select(data, "Surv(time, died) ~ x + strata(ward)", family=family, **QUICK)
    rows = {"ward": ["long", "SHORT"], "x": 0.0}

    predictions, codes = predicted(result, rows, times=[4, 12])
    assert codes == ["beyond-follow-up"]
    assert predictions["time"].tolist() == [4, 12, 4, 12]
    assert predictions["mean"].iloc[:3].tolist() == pytest.approx(
        np.exp([-0.4, -1.2, -0.4]), abs=0.09
    )
    assert predictions.iloc[3].drop("time").isna().all()

    by_default, _ = predicted(result, rows)
    assert by_default.loc[1, "mean"].isna().tolist() == (by_default.loc[1, "time"] > 4).tolist()
    assert predicted(result, rows, times=4)[1] == []


def _with_proxy():
    """Return clustered data with y = 2 a + u + e, and a proxy a + d; a, e and d have variance 1."""
    rng = np.random.default_rng(3)
    site = np.arange(400) % 8
    a, error, noise = rng.normal(size=(3, 400))
    y = 2 * a + np.linspace(-3, 3, 8)[site] + error
    return pd.DataFrame(
        {"a": np.where(rng.random(400) < 0.15, np.nan, a), "proxy": a + noise, "site": site, "y": y}
    )


def test_an_auxiliary_variable_imputes_new_rows_in_clusters():
    """Given the proxy, a has the mean proxy / 2 and the variance 1/2, so y has the variance 3."""
    result = muq.select(_with_proxy(), "y ~ a", cluster="site", auxiliary=["proxy"], **QUICK)
    rows = {"a": np.nan, "proxy": np.repeat([-2.0, 2.0], 100), "site": np.repeat([0, 7], 100)}
    predictions, codes = predicted(result, rows)
    by_group = predictions.groupby(rows["site"]).mean()
    assert by_group["mean"].tolist() == pytest.approx([-5, 5], abs=0.6)
    assert by_group["sd"].tolist() == pytest.approx([3**0.5] * 2, rel=0.15)
    assert not codes


def test_with_student_errors_too_the_auxiliary_variable_is_set_aside_with_a_warning():
    options = {"cluster": "site", "auxiliary": ["proxy"], "errors": "student"}
    result = muq.select(_with_proxy(), "y ~ a", **options, **QUICK)
    predictions, codes = predicted(result, {"a": [np.nan], "proxy": [2.0], "site": [7]})
    assert codes == ["auxiliary-unused"]
    assert predictions["mean"].item() == pytest.approx(3, abs=0.6)
