"""The measures against the truth, worked out again from the tidy files, and against theory."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from muq.report.study import page
from muq.report.study.fragments import fragment
from muq.report.tables import TextTable
from muq.study.summaries import results
from muq.study.summaries.averages import Deviation, Excess, Root
from muq.study.summaries.moments import Moments
from muq.study.summaries.precision import for_a_share, replicates_needed
from muq.study.summaries.summary import summarise
from tests.helpers import assert_within_errors, in_r, run_jobs, small_experiment, write_study

PLUGINS = """
import numpy as np
import muq

def perfect(table, response, covariates, rng):
    return {name: name in ("x1", "x2") for name in covariates} | {"size": rng.random(), "note": "a"}

def least_squares(table, response, covariates, rng):
    if rng.random() < 0.2:
        raise muq.MuqError("By chance.")
    rows = table.dropna()
    design = np.column_stack([np.ones(len(rows)), rows[covariates]])
    beta = np.linalg.lstsq(design, rows[response])[0]
    return {"coefficients": dict(zip(["(Intercept)", *covariates], beta))}
"""
N, R = 40, 150
CLAIM = {"text": "", "relation": "less", "where": {"size": 0.4}}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """A factor has a number's name, and the truth differs between scenarios."""
    experiment = small_experiment(
        replicates=R,
        batch_size=60,
        oracle=False,
        grid={"size": [0, 0.4]},
        data=small_experiment()["data"]
        | {"coefficients": {"x1": 1, "x2": "$size"}, "fresh_rows": 50},
        amputation={"share": {"x3": 0.2}},
        analysis={"coefficients": True, "level": 0.9},
        methods={
            "whole": {"method": "backward", "alpha": 1, "complete": True},
            "backward": {"tables": 3},
            "deletion": None,
            "perfect": {"function": "mine.py:perfect"},
            "own": {"function": "mine.py:least_squares"},
        },
        claims=[
            CLAIM
            | {
                "measure": "empirical_se",
                "terms": ["x1"],
                "left": {"method": "whole"},
                "right": {"method": "own"},
            },
            CLAIM | {"measure": "returned.size", "left": {"method": "perfect"}, "right": 0.4},
        ],
    )
    study = write_study(tmp_path_factory.mktemp("measures"), one=experiment)
    (study / "mine.py").write_text(PLUGINS)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(study)
        page.present(run_jobs("one").presentation)
    return study / "results/one"


def table(found, name, *keys):
    return pd.read_csv(found / f"{name}.csv").set_index([*keys]).sort_index()


def assert_equal(ours, expected):
    for name, values in expected.items():
        assert list(ours[name]) == pytest.approx(list(values), abs=1e-6, nan_ok=True), name


def test_selection_measures(found):
    rows = pd.read_parquet(found / "replicates.parquet").dropna(subset="value")
    true, chosen = (
        (rows["term"] == "x1") | (rows["term"] == "x2") & (rows["size"] > 0),
        rows["value"] > 0.5,
    )
    assert list(rows["in_true_model"]) == list(true)
    cells = pd.DataFrame(
        {"tp": true & chosen, "fp": ~true & chosen, "fn": true & ~chosen, "tn": ~true & ~chosen}
    )
    cells["brier"] = (rows["value"] - true) ** 2 / 3
    each = cells.groupby([rows[key] for key in ("size", "method", "replicate")]).sum()
    each = each.assign(
        sensitivity=each.eval("tp / (tp + fn)"),
        specificity=each.eval("tn / (tn + fp)"),
        fdr=each.eval("fp / (fp + tp)").fillna(0),
        exact_model=each.eval("fp + fn == 0"),
        model_size=each.eval("tp + fp"),
    )
    groups, ours = each.groupby(level=[0, 1]), table(found, "selection", "size", "method")
    names = ["sensitivity", "specificity", "fdr", "model_size", "brier"]
    assert_equal(ours, groups[[*names, "exact_model"]].mean())
    assert_equal(ours, groups[names].sem().add_suffix("_mcse"))
    gap = (each["fdr"].xs("deletion", level=1) - each["fdr"].xs("whole", level=1)).groupby("size")
    pairs = pd.read_csv(found / "pairs.csv").query("method == 'deletion' and measure == 'fdr'")
    assert_equal(pairs, {"difference": gap.mean(), "difference_mcse": gap.sem()})
    bins = rows.assign(true=true).query("method == 'deletion'")
    bins = bins.groupby(["size", (10 * bins["value"]).astype(int).clip(upper=9)])["true"]
    calibration = pd.read_csv(found / "calibration.csv").query("method == 'deletion'")
    assert_equal(calibration, {"terms": bins.size(), "true_share": bins.mean()})


@pytest.mark.parametrize("block_cells", [700, 10**6])
def test_coefficient_measures_are_those_of_morris_white_and_crowther(
    found, monkeypatch, block_cells
):
    monkeypatch.setattr(results, "_BLOCK_CELLS", block_cells)
    keys, ours = ["size", "method", "term"], summarise(results.read_blocks(found), []).coefficients
    ours = ours[ours["analysed"] > 0].set_index(keys).sort_index()

    def measures(one):
        n, error, squares = len(one), one["estimate"] - one["truth"], one["se"] ** 2
        spread, model = one["estimate"].std(), squares.mean() ** 0.5
        known = one["conf.low"].notna().all() or np.nan
        cover = known * one["truth"].between(one["conf.low"], one["conf.high"]).mean()
        share = squares.var() / (4 * n * model**4)
        return pd.Series({
            "bias": error.mean(), "bias_mcse": spread / n**0.5,
            "empirical_se": spread, "empirical_se_mcse": spread / (2 * n - 2) ** 0.5,
            "model_se": model, "model_se_mcse": model * share**0.5,
            "se_error": 100 * (model / spread - 1),
            "se_error_mcse": 100 * model / spread * (share + 1 / (2 * n - 2)) ** 0.5,
            "rmse": (error**2).mean() ** 0.5,
            "coverage": cover, "coverage_mcse": (cover * (1 - cover) / n) ** 0.5,
            "width": (one["conf.high"] - one["conf.low"]).mean(),
            "absolute_bias": abs(error.mean()),
            "relative_bias": 100 * error.mean() / (one["truth"].iloc[0] or np.nan),
            "bias_eliminated_coverage": known * (
                (one["conf.low"] <= one["estimate"].mean())
                & (one["estimate"].mean() <= one["conf.high"])
            ).mean(),
            "power": known * (one["conf.low"] * one["conf.high"] > 0).mean(),
        })  # fmt: skip

    assert_equal(ours, pd.read_csv(found / "rsimsum.csv").groupby(keys).apply(measures))


def test_simdesign_finds_the_same_in_the_export(found):
    code = """d <- subset(read.csv("rsimsum.csv"), size == 0.4 & term == "x2")
    one <- subset(d, method == "whole"); other <- subset(d, method == "deletion")
    b <- one$estimate; limits <- cbind(one$conf.low, one$conf.high)
    cat(format(digits = 12, c(bias(b, 0.4), bias(b, 0.4, abs = TRUE), RMSE(b, 0.4),
      bias(b, 0.4, "relative", percent = TRUE), ECR(limits, 0.4), ECR(limits, mean(b)),
      ECR(limits, 0.4, CI_width = TRUE), ECR(limits, 0, complement = TRUE),
      100 * (RE(c(sd(other$estimate), sd(b)))[2] - 1))))"""
    *theirs, gain = map(float, in_r(code, found, "SimDesign").split())
    ours = table(found, "coefficients", "size", "term", "method").loc[0.4, "x2"]
    names = "bias absolute_bias rmse relative_bias coverage bias_eliminated_coverage width power"
    assert list(ours.loc["whole", names.split()]) == pytest.approx(theirs, rel=1e-6)
    assert ours["relative_precision"]["deletion"] == pytest.approx(gain, rel=1e-6)


def test_least_squares_meets_its_theory(found):
    ours = table(found, "coefficients", "method", "size", "term").loc["whole", 0.4, "x2"]
    tests = stats.t.isf(0.05, N - 4), N - 4, 0.4 * stats.chi.ppf((np.arange(99) + 0.5) / 99, N - 3)
    theory = {
        "bias": 0,
        "empirical_se": (N - 5) ** -0.5,
        "model_se": (N - 5) ** -0.5,
        "coverage": 0.9,
    }
    for name, value in (theory | {"power": stats.nct.sf(*tests).mean()}).items():
        assert_within_errors(ours[name], value, ours[f"{name}_mcse"])
    numbers = table(found, "numbers", "term", "method", "size")
    error = numbers.loc["prediction_error", "whole", 0.4]
    assert_within_errors(error["mean"], (1 + 1 / N) * (N - 2) / (N - 5), error["mean_mcse"])
    assert numbers.loc["prediction_error", "own", 0.4]["mean"] > error["mean"]


def test_a_perfect_selector_is_perfect_and_keeps_its_replicates(found):
    best = table(found, "selection", "size", "method").loc[0.4, "perfect"]
    assert list(best[["exact_model", "separation", "fdr", "brier"]]) == [1, 1, 0, 0]
    old = table(found, "performance", "size", "method")
    assert list(old.loc[(0.4, "perfect"), ["snr", "snr_infinite"]]) == [np.inf, R]
    assert old.loc[(0, "perfect"), "snr"] == 1 and old["rmse"].isna().all()
    assert "∞" in (found / "performance.md").read_text()


def test_further_numbers_are_kept_and_claims_use_any_measure(found):
    numbers = pd.read_parquet(found / "numbers.parquet").query("method == 'perfect'")
    assert list(numbers) == ["factor_size", "replicate", "method", "prediction_error", "size"]
    spread, size = json.loads((found / "findings.json").read_text())["claims"]
    rows = pd.read_csv(found / "rsimsum.csv").query("term == 'x1' and size > 0")
    both = rows.pivot(index="replicate", columns="method", values="estimate").dropna().std()
    (cell,) = spread["cells"]
    # A claim pairs the replicates after linearising, which is exact only if none has failed.
    assert cell["difference"] == pytest.approx(both["whole"] - both["own"], abs=cell["mcse"] / 20)
    assert size["verdict"] == "not reproduced"
    assert size["cells"][0]["left"] == pytest.approx(
        numbers.query("factor_size > 0")["size"].mean()
    )


def test_pseudo_values_give_the_errors_that_repetition_shows():
    rng = np.random.default_rng(0)
    first = rng.standard_t(10, (200, 3000))
    second, squares = (
        first + 0.5 * rng.standard_normal(first.shape),
        rng.chisquare(5, first.shape) / 5,
    )
    for average, one, other in (
        (Deviation(), [first], [second]),
        (Root(), [first**2], [second**2]),
        (Excess(), [squares, first], [squares, second]),
    ):
        gap = Moments().add(average.pseudo(*one) - average.pseudo(*other))
        ends = (
            average.summary(*(Moments().add(part) for part in side))[0] for side in (one, other)
        )
        assert gap.mean == pytest.approx(np.subtract(*ends))
        assert gap.mcse.mean() == pytest.approx(gap.mean.std(), rel=0.06)


def test_check_says_how_many_replicates_an_error_needs(found, run):
    assert (for_a_share(0.95, 0.005), for_a_share(0.5, 0.005)) == (1900, 10_000)  # Morris et al.
    worst = table(found, "selection", "size", "method")["fdr_mcse"].max()
    needed = replicates_needed(summarise(results.read_blocks(found), []), worst / 3)["fdr"]
    assert needed == pytest.approx(9 * R, abs=1)
    assert (
        f"fdr {needed:,}" in run("muq", "check", "--error", worst / 3, cwd=found.parents[1]).stdout
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_tables_can_be_input_and_fit_a_page(found, tmp_path):
    odd = TextTable("50 % & $x_1$", ["a_b", "\\input{x}"], [["ρ #" * 40, "[1]"], ["*a block"]] * 30)
    (tmp_path / "odd.tex").write_text(fragment(odd, "odd"))
    inputs = [rf"\input{{{path}}}\clearpage" for path in (*Path(found, "latex").iterdir(), "odd")]
    start = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs,graphicx}"
    (tmp_path / "paper.tex").write_text(
        "\n".join([start, r"\begin{document}", *inputs, r"\end{document}"])
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, check=True
    )
    assert len(inputs) == 11 and b"Overfull" not in done.stdout and b"too large" not in done.stdout
