"""The kinds of figure that an experiment can ask for. Each returns a figure and its caption."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from muq.design.arrays import regression
from muq.inference.methods import METHODS, ORACLE
from muq.report.style import PAGE_WIDTH, colours_for, distinct_labels, new_figure, shades_of, short
from muq.study.config.grid import describe, matches
from muq.study.config.output_files import FigureFile
from muq.study.config.scenario import Scenario
from muq.study.generating.dataset import Dataset
from muq.study.generating.generators import generate
from muq.study.questions import question_of
from muq.study.summaries.summary import Summary

Selector = dict[str, Any]
_BINS = 10
_MEASURES = {  # label, and whether the axis is logarithmic
    "rmse": ("RMSE against\nthe oracle", False),
    "bias": ("Bias against\nthe oracle", False),
    "agreement": ("Share selecting\nthe oracle's model", False),
    "seed_sd": ("Deviation\nbetween seeds", True),
    "effective_draws": ("Effective draws", True),
    "seconds": ("CPU seconds\nper dataset", True),
    "efficiency": ("1 / (variance between\nseeds × CPU seconds)", True),
}


@dataclass(frozen=True, eq=False)
class Material:
    """What figures are drawn from."""

    summary: Summary
    scenarios: list[Scenario]

    def levels(self, spec: FigureFile, factor: str | None) -> list[Selector]:
        """A selector for each panel along an axis."""
        return [{factor: level} for level in spec.levels[factor]] if factor else [{}]

    def scenario(self, *selectors: Selector) -> int:
        return self.summary.first.scenarios(*selectors)[0]

    def example(self, spec: FigureFile) -> tuple[Scenario, Dataset]:
        """The complete table of the first replicate of the first scenario that fits."""
        about, scenario = self.summary.first.about, self.scenarios[self.scenario(spec.levels)]
        return scenario, generate(
            about.seed, about.experiment, scenario.generation, scenario.example
        )[0]

    def compared(self, spec: FigureFile) -> dict[str, str]:
        """The colour of each method beside the oracle."""
        colours = colours_for(self.summary.first.about.methods)
        return {method: colours[method] for method in spec.methods if method != ORACLE} or {
            ORACLE: colours[ORACLE]
        }


def _box(
    axes: Any,
    samples: list[np.ndarray],
    positions: np.ndarray,
    width: float,
    colour: str,
    flat: bool,
) -> None:
    axes.boxplot(
        [sample[~np.isnan(sample)] for sample in samples],
        positions=positions,
        widths=0.8 * width,
        orientation="horizontal" if flat else "vertical",
        patch_artist=True,
        manage_ticks=False,
        showcaps=False,
        boxprops={"facecolor": colour, "edgecolor": colour, "linewidth": 0.8},
        whiskerprops={"color": colour, "linewidth": 0.8},
        medianprops={"color": "black", "linewidth": 0.8},
        flierprops={
            "marker": "o",
            "markersize": 1.3,
            "markerfacecolor": colour,
            "markeredgewidth": 0,
            "alpha": 0.6,
        },
    )


def boxplots(material: Material, spec: FigureFile) -> tuple[Figure, str]:
    block, panels = material.summary.first, material.levels(spec, spec.figure.rows)
    terms, colours = block.about.terms, material.compared(spec)
    chosen = [material.scenario(spec.fixed, panel) for panel in panels]
    # With one complete table the oracle is a single number; otherwise it gets a box as well.
    one_oracle = bool(np.all(np.nan_to_num(np.ptp(block.value[:, chosen, 0], axis=0)) == 0))
    if not one_oracle:
        colours = {ORACLE: METHODS[ORACLE].colour} | colours
    flat, width = len(terms) == 1, 0.8 / len(colours)
    figure = new_figure(
        0.8 + len(panels) * (0.4 + 0.22 * len(colours) if flat else 2.0),
        max(PAGE_WIDTH, 0.35 * len(terms)),
    )
    grid = figure.subplots(len(panels), sharex=True, sharey=True, squeeze=False)[:, 0]
    spots = np.arange(len(terms))
    for axes, panel, s in zip(grid, panels, chosen, strict=True):
        for k, (method, colour) in enumerate(colours.items()):
            _box(
                axes,
                list(block.value[:, s, block.method(method)].T),
                spots - 0.4 + (k + 0.5) * width,
                width,
                colour,
                flat,
            )
        if one_oracle:
            lines = axes.vlines if flat else axes.hlines
            lines(
                block.value[0, s, 0],
                spots - 0.46,
                spots + 0.46,
                color=METHODS[ORACLE].colour,
                linewidth=1.3,
                zorder=1.5,
            )
        failed = {method: int(block.failed[:, s, block.method(method)].sum()) for method in colours}
        axes.set_title(describe(panel), loc="left")
        axes.set_title(
            ", ".join(
                f"{method}: {count} not analysed" for method, count in failed.items() if count
            ),
            loc="right",
            fontsize=7.5,
        )
        axes.grid(axis="x" if flat else "y")
    estimand = material.scenarios[0].estimand
    quantity = estimand.label
    amputed = {name for s in chosen for name in material.scenarios[s].amputed}
    if flat:
        grid[-1].set(
            yticks=[],
            ylim=(0.5, -0.5),
            xlabel=quantity + (f" of {short(terms[0])}" if estimand.by_term else ""),
        )
    else:
        labels = [
            label + "★" * (term in amputed)
            for term, label in zip(terms, distinct_labels(terms, 20), strict=True)
        ]
        slanted = (
            {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            if sum(map(len, labels)) > 60
            else {}
        )
        grid[-1].set_xticks(spots, labels, **slanted)
        grid[-1].set(xlim=(-0.55, len(terms) - 0.45), ylim=(-0.03, 1.03))
        figure.supylabel(quantity if len(panels) > 1 else "Inclusion probability", fontsize=9)
    handles: list[Any] = [Patch(color=colour, label=method) for method, colour in colours.items()]
    handles += [Line2D([], [], color=METHODS[ORACLE].colour, label=ORACLE)] * one_oracle
    figure.legend(
        handles=handles,
        title=describe(spec.fixed),
        loc="outside upper center",
        ncols=min(len(handles), 6),
    )
    star = "" if flat else " A star marks an amputed variable."
    return (
        figure,
        f"{quantity} over {len(block.value):,} replicates. Boxes span the quartiles, and whiskers "
        f"reach up to 1.5 times that span.{star}",
    )


def _shade_keys(figure: Figure, colours: dict[str, str], left: float, width: float) -> None:
    """A scale for each method along the foot of the figure; lengths are in inches."""
    for k, (method, colour) in enumerate(colours.items()):
        box = np.array(
            [left + (k + 0.1) * width / len(colours), 0.4, 0.8 * width / len(colours), 0.07]
        )
        key = figure.add_axes(tuple(box / np.tile(figure.get_size_inches(), 2)))
        key.imshow(
            [np.linspace(0, 1, 64)], aspect="auto", extent=(0, 1, 0, 1), cmap=shades_of(colour)
        )
        key.set(yticks=[])
        key.set_xticks(np.sqrt([0, 0.05, 0.25, 0.5, 1]), ["0", "5", "25", "50", "100"], fontsize=7)
        key.set_xlabel(f"{short(method, 14)}: % of datasets", fontsize=7, labelpad=1)


def oracle_histograms(material: Material, spec: FigureFile) -> tuple[Figure, str]:
    """All panels are one image on one pair of axes, which draws far faster than sixty axes."""
    block, colours = material.summary.first, material.compared(spec)
    rows, columns = (
        material.levels(spec, spec.figure.rows),
        material.levels(spec, spec.figure.columns),
    )
    pitch = _BINS + 2
    group = len(colours) * pitch + 2
    height, width = len(rows) * pitch - 2, len(columns) * group - 4
    inches = min((PAGE_WIDTH - 1.1) / width, 0.12)  # of one bin
    size = np.array([max(inches * width + 1.1, 4), max(inches * height, 1.2) + 1.6])
    figure = Figure(figsize=tuple(size))
    axes = figure.add_axes(
        tuple(np.array([0.5, 0.95, inches * width, inches * height]) / np.tile(size, 2))
    )
    image, outlines = np.ones((height, width, 4)), []
    square = _BINS * np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0), (1, 1), (np.nan, np.nan)])
    bottoms = height - _BINS - pitch * np.arange(len(rows))
    lefts = group * np.arange(len(columns))[:, None] + pitch * np.arange(len(colours))
    for column, spots in zip(columns, lefts, strict=True):
        axes.annotate(
            describe(column),
            (spots.mean() + _BINS / 2, height),
            (0, 15),
            textcoords="offset points",
            ha="center",
            annotation_clip=False,
        )
        for (method, colour), left in zip(colours.items(), spots, strict=True):
            axes.text(
                left + _BINS / 2,
                height + 1,
                short(method, 9),
                ha="center",
                fontsize=min(8, 170 * inches),
            )
            shades = shades_of(colour)
            for row, bottom in zip(rows, bottoms, strict=True):
                values = block.value[:, material.scenario(spec.fixed, row, column)]
                ours, oracle = (values[:, m].ravel().clip(0, 1) for m in (block.method(method), 0))
                counts = np.histogram2d(ours, oracle, bins=np.linspace(0, 1, _BINS + 1))[0]
                image[bottom : bottom + _BINS, left : left + _BINS] = shades(
                    np.sqrt(counts / max(counts.sum(), 1))
                )
                outlines.append(square + np.array([left, bottom]))
    for row, bottom in zip(rows, bottoms, strict=True):
        axes.text(
            width + 1,
            bottom + _BINS / 2,
            describe(row).replace(" = ", "\n"),
            va="center",
            fontsize=7.5,
        )
    axes.imshow(image, origin="lower", extent=(0, width, 0, height), interpolation="none")
    axes.plot(*np.concatenate(outlines).T, color="#777777", linewidth=0.4, clip_on=False)
    for axis, starts in ((axes.xaxis, lefts), (axes.yaxis, bottoms)):
        axis.set_ticks(
            (starts.reshape(-1, 1) + np.array([0.7, _BINS - 0.7])).ravel(),
            ["0", "1"] * starts.size,
            fontsize=7,
        )
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set(xlabel="Oracle's posterior probability", ylabel="Method's posterior probability")
    axes.set_title(describe(spec.fixed), pad=30)
    _shade_keys(figure, colours, 0.5, size[0] - 1.1)
    return (
        figure,
        f"Each method against the oracle over {len(block.value):,} datasets a panel. The more "
        "that lies on the diagonal, the more of the evidence is kept.",
    )


def trends(material: Material, spec: FigureFile) -> tuple[Figure, str]:
    summary, panels, colours = (
        material.summary,
        material.levels(spec, spec.figure.columns),
        material.compared(spec),
    )
    table = summary.performance.join(
        summary.speed[summary.speed.columns.difference(summary.performance.columns)]
    )
    levels = spec.levels[str(spec.figure.x)]
    numeric = all(type(level) in (int, float) for level in levels)
    levels = sorted(levels) if numeric else levels
    spots = np.array(levels if numeric else range(len(levels)), float)
    figure = new_figure(
        0.8 + 1.6 * len(spec.figure.measures), PAGE_WIDTH if len(panels) > 1 else 4.6
    )
    grid = figure.subplots(
        len(spec.figure.measures), len(panels), sharex=True, sharey="row", squeeze=False
    )
    n_methods, handles = len(summary.first.about.methods), {}
    for row, measure in zip(grid, spec.figure.measures, strict=True):
        label, logarithmic = _MEASURES[measure]
        for axes, panel in zip(row, panels, strict=True):
            scenarios = np.array(
                [
                    material.scenario(spec.fixed, panel, {str(spec.figure.x): level})
                    for level in levels
                ]
            )
            for k, (method, colour) in enumerate(colours.items()):
                found = table.iloc[scenarios * n_methods + summary.first.method(method)]
                values = found[measure].where(found[measure] > 0) if logarithmic else found[measure]
                if values.isna().all():
                    continue
                reach = np.minimum(
                    2 * found[f"{measure}_mcse"], 0.8 * values if logarithmic else np.inf
                )
                dodge = (0.012 * np.ptp(spots) if numeric else 0.1) * (k - (len(colours) - 1) / 2)
                handles[method] = axes.errorbar(
                    spots + dodge, values, reach, color=colour, marker="osD^vP"[k % 6],
                    markersize=3.5, linewidth=1.1, elinewidth=0.7, linestyle="-" * numeric,
                )  # fmt: skip
            axes.grid(axis="y")
        row[0].set_ylabel(label)
        if logarithmic and any(axes.lines for axes in row):
            row[0].set_yscale("log")
            low, high = row[0].get_ylim()
            row[0].yaxis.set(
                major_locator=LogLocator(subs=(1, 3) if high < 300 * low else (1,)),
                minor_formatter=NullFormatter(),
            )
            row[0].yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    for top, bottom, panel in zip(grid[0], grid[-1], panels, strict=True):
        top.set_title(describe(panel))
        bottom.set_xticks(spots, [short(str(level), 14) for level in levels])
        bottom.set_xlabel(str(spec.figure.x))
        bottom.margins(x=0.08 if numeric else 0.2)
    figure.legend(
        handles.values(),
        handles,
        title=describe(spec.fixed),
        loc="outside upper center",
        ncols=max(1, min(len(handles), 6)),
    )
    shown = [
        material.scenarios[s].factors for s in summary.first.scenarios(spec.levels, spec.fixed)
    ]
    failed = sum(
        row["failed"]
        for row in summary.failures.to_dict("records")
        if row["method"] in colours and any(matches(row, f) for f in shown)
    )
    lost = (
        f" The points leave out {failed:,} analyses that could not be made; the table of failures "
        "lists them."
        if failed
        else ""
    )
    return figure, f"Bars are ± 2 Monte Carlo standard errors.{lost}"


def histograms(material: Material, spec: FigureFile) -> tuple[Figure, str]:
    scenario, dataset = material.example(spec)
    names = scenario.amputed[:30]
    across = min(3, len(names))
    down = -(-len(names) // across)
    figure = new_figure(0.2 + 1.9 * down)
    for k, name in enumerate(names):
        axes = figure.add_subplot(down, across, k + 1)
        axes.hist(
            dataset.columns[name].values, bins=16, color="#7f7f7f", edgecolor="white", linewidth=0.5
        )
        axes.set(xlabel=short(name) + "★", ylabel="Rows" if k % across == 0 else "")
    return figure, "The amputed variables in the complete table."


def residuals(material: Material, spec: FigureFile) -> tuple[Figure, str]:
    scenario, dataset = material.example(spec)
    design = question_of(scenario.analysis, dataset, []).design
    data = regression(design, dataset.columns)
    x = data.x[:, : data.n_columns]
    regressors = ", ".join(term.name for term in design.with_all_in().always)
    figure = new_figure(3.0, 4.6)
    axes = figure.subplots()
    axes.axhline(0, color="#999999", linewidth=0.6)
    axes.scatter(
        dataset.columns[str(spec.figure.x)].values,
        data.scale[-1] * (data.y - x @ np.linalg.lstsq(x, data.y)[0]),
        s=9,
        color="#333333",
        linewidths=0,
    )
    axes.set(xlabel=short(str(spec.figure.x)), ylabel="Residual")
    return (
        figure,
        f"Least squares residuals of {data.names[-1]} on {regressors} in the complete table.",
    )


KINDS: dict[str, Callable[[Material, FigureFile], tuple[Figure, str]]] = {
    kind.__name__: kind for kind in (boxplots, oracle_histograms, trends, histograms, residuals)
}
