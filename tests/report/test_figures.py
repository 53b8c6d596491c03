"""What the figures draw, read back from their artists."""

import io
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest

import muq
from muq.report.study.figures import KINDS
from muq.report.study.figures.figure_data import FigureData
from muq.report.study.labels import Labeller
from muq.study.generating.generators import generate
from muq.study.summaries.results import read_blocks
from muq.study.summaries.summary import summarise
from tests.helpers import run_jobs, small_experiment, write_study


def texts(labels):
    return [label.get_text() for label in labels]


@pytest.fixture(scope="module")
def result():
    return muq.select(muq.datasets.masked_ozone(), response="y", method="its", draws=40)


def test_inclusion_bars(result):
    (axes,) = result.plot_inclusion().axes
    assert texts(axes.get_yticklabels()) == list(result.inclusion.index)
    assert [bar.get_width() for bar in axes.patches] == list(result.inclusion["probability"])


def test_model_squares(result):
    board, bars = result.plot_models().axes
    terms = np.array(texts(board.get_xticklabels()))
    filled = board.collections[0].get_array().astype(bool)
    assert [list(terms[row]) for row in filled] == list(result.models["terms"])
    assert [bar.get_width() for bar in bars.patches] == list(result.models["probability"])


def test_coefficients_per_standard_deviation(result):
    (axes,) = result.plot_coefficients().axes
    deviations = muq.datasets.masked_ozone().drop(columns="y").std(ddof=0)
    expected = result.coefficients[1:].mul(deviations, axis=0)
    assert axes.lines[-1].get_xdata() == pytest.approx(list(expected["mean"]))
    ends = np.array(axes.collections[0].get_segments())[:, :, 0]
    assert ends == pytest.approx(expected[["lower", "upper"]].to_numpy())


def test_patterns_of_missing_cells(result):
    board, bars = result.plot_missingness().axes
    counts = muq.datasets.masked_ozone().isna().value_counts()
    drawn = board.collections[0].get_array().astype(bool)
    assert [bar.get_width() for bar in bars.patches] == [counts[tuple(row)] for row in drawn]
    assert bars.patches[0].get_width() == counts.max()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Each kind of figure, the tidy table that it comes from, and the first dataset."""
    keys = {
        "trends": {"x": "missing", "log": "x", "size": [4, 5]},
        "residuals": {"x": "x2"},
        "histograms": {},
        "nested_loop": {"measures": ["specificity"]},
        "heatmap": {"measures": ["model_size"]},
        "calibration": {"columns": "missing"},
        "boxplots": {"rows": "missing", "methods": ["oracle", "imputed", "backward"]},
        "oracle_histograms": {"rows": "missing", "methods": ["imputed"]},
    }
    figures = [
        {"name": k, "kind": k, **keys.get(k, {"rows": "missing"})}
        for k in KINDS.keys() - {"printed"}
    ]
    experiment = small_experiment(
        replicates=12,
        figures=figures,
        analysis={"coefficients": True, "level": 0.8},
        methods={"imputed": {"draws": 40}, "backward": {"tables": 5}},
        labels={"factors": {"missing": "ρ"}, "levels": {"missing": "percent"}},
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(write_study(tmp_path_factory.mktemp("study"), mine=experiment))
        plan = run_jobs("mine")
        summary = summarise(read_blocks(plan.directory), [])
        rows = pd.read_parquet(plan.directory / "replicates.parquet")
    scenarios = plan.experiment.scenarios
    drawn = {
        file.stem: KINDS[file.stem](
            FigureData(summary, scenarios, Labeller(plan.experiment.outline.labels)), file
        )[0]
        for file in plan.experiment.outputs.figures
    }
    wide = rows.pivot(index=["missing", "term", "replicate"], columns="method", values="value")
    return drawn, wide, generate(1, "mine", scenarios[0].generation, 1)[0].values


def test_boxes_mark_the_medians(study):
    drawn, wide, _ = study
    for axes, share in zip(drawn["boxplots"].axes, (0.1, 0.3), strict=True):
        black = [line.get_ydata() for line in axes.lines if line.get_color() == "black"]
        medians = [ends[0] for ends in black if len(ends) == 2 and ends[0] == ends[1]]
        expected = wide.loc[share].groupby("term").median()[["oracle", "imputed"]]
        assert medians == pytest.approx(expected.to_numpy().T.ravel())
        assert axes.get_title("left") == f"ρ = {100 * share:.0f} %"
        (diamonds,) = [line for line in axes.lines if line.get_marker() == "D"]
        assert diamonds.get_ydata() == pytest.approx(
            list(wide.loc[share, "backward"].groupby("term").mean())
        )


def test_trends_follow_the_rmse(study):
    drawn, wide, _ = study
    rmse = ((wide["imputed"] - wide["oracle"]) ** 2).groupby("missing").mean() ** 0.5
    line = drawn["trends"].axes[0].lines[0]
    assert line.get_ydata() == pytest.approx(list(rmse))
    assert (
        line.get_xdata() == pytest.approx([0.1, 0.3], rel=0.01) and line.axes.get_xscale() == "log"
    )
    assert list(drawn["trends"].get_size_inches()) == [4, 5]


def test_steps_and_squares_hold_the_measures(study):
    drawn, wide, _ = study
    chosen = wide[["oracle", "imputed", "backward"]] > 0.5
    specificity = 1 - chosen.drop("x1", level="term").groupby("missing").mean()
    steps = np.array([line.get_ydata()[::2] for line in drawn["nested_loop"].axes[0].lines])
    assert steps == pytest.approx(specificity.to_numpy().T)
    (axes,) = drawn["heatmap"].axes
    sizes = 3 * chosen.groupby("missing").mean()[texts(axes.get_xticklabels())]
    assert texts(axes.texts) == [f"{size:.2f}" for size in sizes.to_numpy().ravel()]
    assert texts(axes.get_yticklabels()) == ["ρ = 10 %", "ρ = 30 %"]


def test_a_zip_has_its_misses_on_top(study):
    missed = 0
    for axes in study[0]["zip"].axes:
        low, high = np.array(axes.collections[0].get_segments())[:, :, 0].T
        misses = (low > 0) | (high < 0)
        assert len(low) == 12 and list(misses) == sorted(misses)
        assert axes.get_title().endswith(f"{100 - 100 * misses.mean():.1f} %")
        missed += misses.sum()
    assert 0 < missed < 36


def test_a_calibration_curve_passes_through_the_groups(study):
    drawn, wide, _ = study
    own = wide.loc[0.3, "oracle"].reset_index().assign(true=lambda t: t["term"] == "x1")
    groups = own.groupby((10 * own["oracle"]).astype(int).clip(upper=9))[["oracle", "true"]]
    expected = groups.mean()[groups.size() >= 10].to_numpy()
    assert len(expected) and drawn["calibration"].axes[1].lines[1].get_xydata() == pytest.approx(
        expected
    )


def test_squares_are_shaded_where_the_datasets_fall(study):
    drawn, wide, _ = study
    shaded = (drawn["oracle_histograms"].axes[0].images[0].get_array() < 1).any(axis=-1)
    for square, share in ((shaded[-10:], 0.1), (shaded[:10], 0.3)):
        bins = (10 * wide.loc[share, ["imputed", "oracle"]]).astype(int).clip(0, 9)
        assert set(map(tuple, np.argwhere(square))) == set(map(tuple, bins.to_numpy()))


def test_histograms_and_residuals_are_of_the_first_table(study):
    drawn, _, table = study
    for axes, column in zip(drawn["histograms"].axes, table.T[:3], strict=True):
        assert [bar.get_height() for bar in axes.patches] == list(np.histogram(column, 16)[0])
    design = np.column_stack([np.ones(40), table[:, :3]])
    residuals = table[:, 3] - design @ np.linalg.lstsq(design, table[:, 3])[0]
    points = np.asarray(drawn["residuals"].axes[0].collections[0].get_offsets())
    assert points == pytest.approx(np.column_stack([table[:, 1], residuals]))


def test_imputed_values_beside_observed_ones(result):
    panels = {axes.get_xlabel(): axes for axes in result.plot_imputations().axes}
    assert list(panels) == ["x6", "x7", "x8", "x9", "x10"]
    observed, imputed = (patch.get_data() for patch in panels["x7"].patches)
    seen = muq.datasets.masked_ozone()["x7"].dropna()
    counts = np.histogram(result.review.fit.imputed["x7"][0], observed.edges)[0]
    assert observed.values == pytest.approx(counts / len(seen))
    middles = (imputed.edges[1:] + imputed.edges[:-1]) / 2
    assert imputed.values @ middles == pytest.approx(seen.mean(), abs=0.3 * seen.std())


def test_predictors_of_missing_cells(result):
    (axes,) = result.plot_hole_predictors().axes
    assert texts(axes.get_xticklabels())[-1] == "y (response)"
    drawn = axes.images[0].get_array().filled(np.nan)
    assert drawn == pytest.approx(result.hole_predictors.to_numpy(), nan_ok=True)


def test_labels_are_legible_and_distinct():
    names = [
        f"How satisfied are you with the {what} of our product these days?"
        for what in ("price", "taste")
    ]
    table = muq.datasets.ozone().rename(
        columns=dict(zip(["x4", "x5", "x6"], [*names, "年齢 “‰”"], strict=True))
    )
    result = muq.select(table, response="y")
    with (
        matplotlib.rc_context({"axes.formatter.use_mathtext": True}),
        warnings.catch_warnings(action="error"),
    ):
        figure = result.plot_inclusion()
        figure.savefig(io.BytesIO())  # warns of a glyph that no font has
    price, taste, *_ = texts(figure.axes[0].get_yticklabels())
    assert "price" in price and "taste" in taste
    assert "0.2" in texts(figure.axes[0].get_xticklabels())
    assert "NianLing “‰”" in result.to_latex()
