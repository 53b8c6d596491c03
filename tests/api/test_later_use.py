"""Saved fits, new rows, and other programs."""

import copy
import io
import pickle
import zipfile
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.compose import make_column_transformer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import muq
from muq.sklearn import MuqClassifier, MuqRegressor
from tests.helpers import in_r

QUICK = {"target_error": 0.03}
RNG = np.random.default_rng(2)
A, B, E, U = RNG.normal(size=(4, 120))
WHOLE = pd.DataFrame(
    {
        "a": A,
        "b": np.exp(B / 2),
        "g": pd.Categorical.from_codes(RNG.integers(0, 3, 120), ["low", "mid", "high, très"]),
        "site": np.repeat([f"s{k}" for k in range(12)], 10),
        "w": RNG.uniform(0.5, 2, 120),
        "y": A + E,
        "count": RNG.poisson(np.exp(A / 2)),
        "t": RNG.exponential(np.exp(-A)),
        "e": U < 0.6,
        "when": pd.date_range("2020-01-01", periods=120, tz="UTC"),
        "band": pd.cut(U, 3),
    },
    pd.Index([f"row {k}" for k in range(120)], name="id"),
)
TABLE = WHOLE.assign(a=WHOLE.a.mask(U > 0.7), g=WHOLE.g.mask(B > 1))
FITS = {
    "normal": lambda: muq.select(TABLE, "y ~ a + w", imputation="normal", auxiliary="auto"),
    "enumerated": lambda: muq.select(WHOLE, "y ~ poly(a, 2) + log(b) + band", weights=WHOLE.w),
    "deletion": lambda: muq.select(TABLE, "y ~ a + g", method="deletion", seed=RNG),
    "imputed": lambda: muq.select(TABLE, "y ~ a + w", method="imputed", draws=50),
    "flexible": lambda: muq.select(
        TABLE.assign(a=TABLE.a.fillna(-99)),
        "y ~ r + log(b) + g",
        na=[-99],
        derived="r = a * w",
        **QUICK,
    ),
    "extended": lambda: muq.select(TABLE, "y ~ s(a) + (1 | site)", errors="student", **QUICK),
    "counts": lambda: muq.select(TABLE, "count ~ a + offset(log(w))", family="poisson", **QUICK),
    "survival": lambda: muq.select(TABLE, "Surv(t, e) ~ a + b", **QUICK),
    "compared": lambda: muq.compare(TABLE[["y", "a", "w"]], {"one": "y ~ a", "two": "y ~ a + w"}),
    "given": lambda: muq.select(
        [TABLE.assign(a=TABLE.a.fillna(k)) for k in (0, 1, -1)], "y ~ a + b", saw_response=True
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_a_saved_fit_does_all_that_the_original_did(name, tmp_path):
    first = FITS[name]()
    first.save(tmp_path / "fit.muq")
    second, new = muq.load(tmp_path / "fit.muq"), first.problem.frame[:15]
    assert second.summary() == first.summary() and second.to_json() == first.to_json()
    pd.testing.assert_frame_equal(second.draws, first.draws)
    for other in (second, pickle.loads(pickle.dumps(first)), copy.deepcopy(first)):
        pd.testing.assert_frame_equal(other.predict(new), first.predict(new))
    if first.imputation in ("normal", "flexible"):
        ours, theirs = (one.completed_long(2).astype(str) for one in (first, second))
        pd.testing.assert_frame_equal(ours, theirs)
    if name == "flexible":
        assert second.report() == first.report() and "Traces of the chains" in first.report()


@pytest.fixture(scope="module")
def fit():
    return FITS["normal"]()


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.mark.parametrize(
    ("ending", "change", "words"),
    [
        ("json", lambda data: data.replace(b'version": 1', b'version": 2', 1), "2, .* Upgrade muq"),
        ("json", lambda data: data[:500], "damaged"),
        ("arrow", lambda data: data[:-50], "damaged"),
        ("npy", lambda data: npy(np.array([Trap()])), "damaged"),
        ("npy", lambda data: npy(np.load(io.BytesIO(data))[..., :2]), "damaged"),
    ],
)
def test_a_changed_file_is_refused_and_runs_nothing(
    fit, ending, change, words, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    fit.save("good.muq")
    with zipfile.ZipFile("good.muq") as good, zipfile.ZipFile("bad.muq", "w") as bad:
        for name in good.namelist():
            bad.writestr(
                name, change(good.read(name)) if name.endswith(ending) else good.read(name)
            )
    with pytest.raises(muq.MuqError, match=f"bad.muq: .*{words}"):
        muq.load("bad.muq")
    assert not Path("ran").exists()


def test_the_commands_take_a_saved_fit(run, tmp_path):
    TABLE[["y", "a", "w", "g"]].to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "new.csv").write_text("a,w,g\n1,1,low\n,1,other\n")
    (tmp_path / "cut.muq").write_bytes(b"PK\x03\x04")

    def said(line, **more):
        return run("muq", *line.split(), cwd=tmp_path, **more)

    fitting, unseen = "t.csv --response y --target-error 0.03", "--unseen missing"
    assert said(f"select {fitting} --save f.muq").stdout == said("select f.muq").stdout
    assert (
        said(f"predict f.muq new.csv {unseen}").stdout
        == said(f"predict {fitting} new.csv {unseen}").stdout
    )
    assert said("impute f.muq --tables 2").stdout == said(f"impute {fitting} --tables 2").stdout
    assert "--unseen missing" in said("predict f.muq new.csv", fails=True).stderr
    assert "--seed cannot apply" in said("impute f.muq --seed 0", fails=True).stderr
    assert "cut.muq: This is no saved fit" in said("impute cut.muq", fails=True).stderr


def test_an_unseen_level_is_an_error_or_a_missing_cell():
    result, new = muq.select(WHOLE, "y ~ a + g"), pd.DataFrame({"a": [0.5], "g": ["other"]})
    with pytest.raises(muq.MuqError, match="'other' on row 0, which the fit has not seen"):
        result.predict(new)
    with pytest.warns(muq.MuqWarning, match="taken as missing"):
        found = result.predict(new, unseen="missing")
    pd.testing.assert_frame_equal(found, result.predict(new.assign(g=None)))


def test_arrays_stand_for_columns_and_each_new_row_has_its_offset():
    by_name = muq.select(WHOLE, "y ~ a + b", weights="w", offset="log(t)")
    by_value = muq.select(
        WHOLE, "y ~ a + b", weights=WHOLE.w[::-1], offset=np.log(WHOLE.t.to_numpy())
    )
    pd.testing.assert_frame_equal(by_value.coefficients, by_name.coefficients)
    new = WHOLE[:4]
    wanted = by_name.predict(new)
    pd.testing.assert_frame_equal(by_value.predict(new, offset=np.log(WHOLE.t)), wanted)
    assert list(wanted["mean"] - by_name.predict(new, offset=0)["mean"]) == pytest.approx(
        list(np.log(new.t))
    )
    for call, words in [
        (lambda: by_value.predict(new), "each row's offset"),
        (lambda: muq.select(WHOLE, "y ~ a", weights=np.ones(7)), "each of the 120 rows"),
        (lambda: muq.select(WHOLE, "y ~ a", weights=pd.Series(np.ones(120))), "index"),
    ]:
        with pytest.raises(muq.MuqError, match=words):
            call()


@pytest.mark.parametrize(("sweeps", "within"), [(200, 1e-9), (None, 0.01)])
def test_arviz_finds_muq_s_r_hat(sweeps, within):
    """Exactly while every sweep is kept, and from the thinned draws of a long run."""
    result = muq.select(
        muq.datasets.masked_ozone(), response="y", imputation="normal", max_sweeps=sweeps
    )
    data = result.to_arviz()
    r_hat = arviz.rhat(data, method="split")["inclusion"].to_series()
    gaps = (r_hat - result.diagnostics["r_hat"]).drop("x7")  # which is 1 but for rounding
    assert gaps.abs().max(skipna=False) < within
    table, ours = arviz.summary(data, "coefficient", round_to=9), result.coefficients
    assert list(table["sd"]) == pytest.approx(list(ours["sd"]), rel=0.01)
    assert arviz.plot_trace(data, var_names=["sigma"]).size == 2
    # A term that is sure to be in, given the rest of its draw, has a coefficient there.
    draws = result.draws
    assert (draws["coefficient"]["x10"] != 0).groupby(
        draws["inclusion"]["x10"] > 0.5
    ).mean().diff().iloc[1] > 0.3


def test_independent_draws_have_the_posterior_of_least_squares():
    result, theirs = muq.select(WHOLE, "y ~ a"), smf.ols("y ~ a", WHOLE).fit()
    table = arviz.summary(result.to_arviz(), ["coefficient", "sigma"], round_to=9)
    assert table["mean"]["coefficient[a]"] == pytest.approx(
        theirs.params["a"] * 120 / 121, abs=0.01
    )
    assert table["mean"]["sigma"] == pytest.approx(theirs.scale**0.5, rel=0.02)
    assert table["r_hat"].max() < 1.01


@pytest.fixture(scope="module")
def imputed():
    table = TABLE[["y", "a", "g"]].assign(**{"smokes?": np.where(B > 0, "yes", "no")})
    table["smokes?"] = table["smokes?"].mask(E > 1)
    return muq.select(table, response="y", bayes_factors=False, **QUICK)


def test_pooling_is_that_of_mice_and_r_reads_every_format(imputed, tmp_path):
    long = imputed.completed_long(5)
    for ending in ("csv", "rds", "dta", "sav"):
        muq.write_table(long, tmp_path / f"m.{ending}")
    code = """
    tables <- list(read.csv("m.csv", stringsAsFactors = TRUE, encoding = "UTF-8"), readRDS("m.rds"),
      as_factor(read_dta("m.dta")), as_factor(read_sav("m.sav")))
    for (d in tables) {
      cat(names(d)[1], colSums(is.na(d[ncol(d) - 1:0])), nlevels(d[[ncol(d)]]), "\\n")
    }
    for (d in tables[-1]) stopifnot(levels(d$g)[1:2] == c("low", "mid"), nlevels(d$g) == 3)
    shown <- c("estimate", "std.error", "df", "2.5 %", "97.5 %", "p.value", "fmi")
    for (d in tables[1:2]) {
      mids <- as.mids(data.frame(d))
      logistic <- with(mids, glm(y > 0 ~ a, binomial, epsilon = 1e-12))
      for (fit in list(with(mids, lm(y ~ a)), logistic)) {
        own <- summary(pool(fit), "all", conf.int = TRUE)
        cat(format(unlist(own[2, shown]), digits = 12), "\\n")
      }
    }"""
    lines = in_r(code, tmp_path, "mice", "haven").splitlines()
    holes = f"{TABLE.g.isna().sum()} {(E > 1).sum()} 2 "
    assert lines[:4] == [f"{name} {holes}" for name in (".imp", ".imp", "_mj", "Imputation_")]
    tables = imputed.completed(5)
    linear = muq.pool(smf.ols("y ~ a", one).fit() for one in tables)
    logistic = muq.pool([smf.logit("I(1 * (y > 0)) ~ a", one).fit(disp=0) for one in tables])
    for line, ours in zip(lines[4:], [linear, logistic] * 2, strict=True):
        assert list(ours.loc["a"]) == pytest.approx(list(map(float, line.split())), rel=1e-5)


@pytest.mark.parametrize("ending", ["csv", "rds", "dta", "sav"])
def test_muq_takes_its_own_exports_back(imputed, ending, tmp_path):
    muq.write_table(imputed.completed_long(3), path := tmp_path / f"m.{ending}")
    tables = muq.read_table(path), imputed.completed(3)
    found, wanted = (muq.select(one, response="y", saw_response=True) for one in tables)
    assert list(found.inclusion["probability"]) == pytest.approx(
        list(wanted.inclusion["probability"])
    )


def test_fits_that_cannot_be_pooled():
    one, other = (smf.ols(formula, WHOLE).fit() for formula in ("y ~ a", "y ~ b"))
    for fits, words in [([one], "at least two"), ([one, other], "other terms"), ([1, 2], "params")]:
        with pytest.raises(muq.MuqError, match=words):
            muq.pool(fits)


def test_scikit_learn_validates_a_pipeline_on_a_table_with_holes():
    scaler = make_column_transformer((StandardScaler(), ["a"]), ("passthrough", ["g"]))
    pipeline = make_pipeline(scaler.set_output(transform="pandas"), MuqRegressor(**QUICK))
    assert 0.2 < cross_val_score(pipeline, TABLE, TABLE.y, cv=3).mean() < 0.6
    x, y = TABLE[["a", "b"]].to_numpy(), np.where(TABLE.y > 0, "case", "control")
    assert cross_val_score(MuqClassifier(**QUICK), x, y, cv=3, scoring="roc_auc").mean() > 0.7
    curved = MuqRegressor(options={"formula": "~ a + I(a^2)"}).fit(WHOLE, WHOLE.y + A**2)
    assert list(curved.inclusion_) == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize(
    "kind", [MuqRegressor, pytest.param(MuqClassifier, marks=pytest.mark.slow)]
)
def test_scikit_learn_s_own_checks(kind):
    exact = {"check_regressors_no_decision_function": "its y is a column of X, which muq refuses"}
    results = check_estimator(kind(target_error=0.05), expected_failed_checks=exact, on_skip=None)
    assert sum(one["status"] == "passed" for one in results) > 45


def test_every_kind_of_column_can_be_written_for_r(tmp_path):
    table = TABLE[["a", "when", "e"]].assign(big=2**40, g=TABLE.g.cat.as_ordered())
    muq.write_table(table, tmp_path / "t.rds")
    code = """d <- readRDS("t.rds")
    cat(sum(is.na(d$a) & !is.nan(d$a)), is.ordered(d$g), d$big[1] == 2^40, sum(d$e))
    cat("", format(as.Date(d$when[2])))"""
    wanted = f"{TABLE.a.isna().sum()} TRUE TRUE {TABLE.e.sum()} 2020-01-02"
    assert in_r(code, tmp_path) == wanted
