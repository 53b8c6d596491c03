"""Figures of whether intervals and probabilities mean what they say."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from muq.inference.numerics.arrays import Array
from muq.report.study.figures.figure_data import MARKERS, FigureData, canvas
from muq.report.style import PAGE_WIDTH, typeset, wrapped
from muq.study.config.output_files import FigureFile
from muq.study.summaries import comparisons

_COVERS, _MISSES = "#9DB8CE", "#B2182B"
_MOST_INTERVALS, _FEWEST_TERMS = 2000, 10


def _draw_intervals(axes: Axes, centre: Array, low: Array, high: Array, edge: float) -> Array:
    """Stack intervals around a truth of 0, and flag those that miss it. They end at ±`edge`."""
    misses = (low > 0) | (high < 0)
    # The truth's distance from the estimate, in lengths of the interval's arm on its side.
    arms = np.where(centre > 0, centre - low, high - centre)
    with np.errstate(over="ignore"):
        distances = np.abs(centre) / np.maximum(arms, 1e-300)
    order = np.lexsort((distances, misses))
    count = max(len(order), 1)
    axes.hlines(
        100 * (np.arange(len(order)) + 0.5) / count,
        low[order].clip(-edge, edge),
        high[order].clip(-edge, edge),
        colors=np.where(misses[order], _MISSES, _COVERS).tolist(),
        linewidth=min(80 / count + 0.15, 2),
    )
    return misses


def zip_plot(source: FigureData, spec: FigureFile) -> tuple[Figure, str]:
    """After Morris, White and Crowther (2019)."""
    block, rows = source.summary.first, source.along(spec, spec.figure.rows)
    about, column = block.about, block.about.coefficients.index(str(spec.term))
    truth, estimate, lower, upper = (
        block.coefficients[key][:_MOST_INTERVALS, :, :, column]
        for key in ("truth", "estimate", "lower", "upper")
    )
    methods = [
        one for one in spec.methods if not np.isnan(lower[:, :, block.method(one)]).all()
    ] or spec.methods
    figure = canvas(spec, 1.2 + 1.45 * len(rows), min(PAGE_WIDTH, 1.2 + 1.9 * len(methods)))
    grid = figure.subplots(len(rows), len(methods), sharex="row", sharey=True, squeeze=False)
    letters = int(14 * (figure.get_figwidth() - 1) / len(methods))
    for line, (s, factors) in zip(grid, rows.items(), strict=True):
        centres, lows, highs = ((values - truth)[:, s] for values in (estimate, lower, upper))
        drawn = [block.method(method) for method in methods]
        limits = np.array([lows[:, drawn], highs[:, drawn], centres[:, drawn]])
        edge = 1.05 * np.abs(limits[np.isfinite(limits)]).max(initial=0) or 1.0
        for axes, method, m in zip(line, methods, drawn, strict=True):
            known = ~np.isnan(lows[:, m]) & ~np.isnan(highs[:, m])
            misses = _draw_intervals(axes, centres[known, m], lows[known, m], highs[known, m], edge)
            axes.axvline(0, color="black", linewidth=0.6)
            axes.axhline(100 * about.level, color="black", linewidth=0.6, linestyle="--")
            title = [wrapped(source.name(method, 48), letters)] if s == next(iter(rows)) else []
            if known.any():
                count = "" if known.all() else f" of {known.sum():,}"
                title.append(f"{100 * (1 - misses.mean()):.1f} %{count}")
            axes.set_title("\n".join(title), fontsize=8)
            axes.set(ylim=(0, 101), yticks=[0, 50, 100])
        line[0].set_ylabel(wrapped(source.title(factors), 20))
    term = typeset(source.labels.term(str(spec.term)))
    figure.supxlabel(f"Interval for {term}, minus the truth", fontsize=9)
    figure.supylabel("Centile of the distance from the truth", fontsize=9)
    handles = [Line2D([], [], color=colour) for colour in (_COVERS, _MISSES)]
    figure.legend(
        handles,
        ["covers", "misses"],
        title=source.title(spec.fixed),
        loc="outside upper center",
        ncols=2,
    )
    return figure, (
        f"The {100 * about.level:g} % intervals of {len(truth):,} replicates, with the farthest "
        "from the truth on top. The misses should begin at the dashed line; each title gives the "
        "coverage, and the number of intervals where some are lacking."
        + (" Infinite intervals span the panel." if np.isinf([lower, upper]).any() else "")
    )


def calibration(source: FigureData, spec: FigureFile) -> tuple[Figure, str]:
    block, panels = source.summary.first, source.along(spec, spec.figure.columns)
    found, handles = comparisons.calibration(block), {}
    across = min(len(panels), 4)
    down, width = -(-len(panels) // across), min(PAGE_WIDTH, 1.2 + 2.6 * across)
    figure = canvas(spec, 1.0 + down * (width - 0.7) / across, width)
    grid = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axes in grid[len(panels) :]:
        axes.set_visible(False)
    for axes, (s, factors) in zip(grid, panels.items(), strict=False):
        axes.plot([0, 1], [0, 1], color="#777777", linewidth=0.7, linestyle="--")
        for k, (method, colour) in enumerate(source.colours(spec).items()):
            own = {name: values[s, block.method(method)] for name, values in found.items()}
            kept = own["terms"] >= _FEWEST_TERMS
            selects = not np.nansum(own["terms"][1:-1])
            handles[method] = axes.errorbar(
                own["probability"][kept], own["true_share"][kept], 2 * own["true_share_mcse"][kept],
                color=colour, marker=MARKERS[k % len(MARKERS)], markersize=3, linewidth=1,
                elinewidth=0.5, linestyle="" if selects else "-",
            )  # fmt: skip
        axes.set(title=source.title(factors), xlim=(-0.04, 1.04), ylim=(-0.04, 1.04), aspect=1)
        axes.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    figure.supxlabel("Inclusion probability", fontsize=9)
    figure.supylabel("Share of terms that are true", fontsize=9)
    source.legend(figure, spec, handles)
    return figure, (
        f"Terms are grouped by tenths of probability, and a group of fewer than {_FEWEST_TERMS} is "
        "left out. Bars are ± 2 Monte Carlo standard errors. With one fixed truth, even exact "
        "probabilities need not lie on the diagonal." + source.left_out(spec, handles)
    )
