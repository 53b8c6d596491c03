"""The means of a published table against ours."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from muq.report.study.figures.figure_data import MARKERS, FigureData, legend
from muq.report.style import PAGE_WIDTH, colours_for, new_figure, typeset
from muq.study.config.output_files import FigureFile
from muq.study.summaries.printed import SNR

Rows = list[dict[str, Any]]
_DIAGONAL: dict[str, Any] = {"color": "#777777", "linewidth": 0.7, "linestyle": "--"}


def _panel(axes: Any, rows: Rows, styles: dict[str, dict[str, Any]]) -> None:
    axes.axline((1, 1), slope=1, **_DIAGONAL)
    for method, style in styles.items():
        for differs in (False, True):
            own = [r for r in rows if r["method"] == method and (r["agrees"] is False) == differs]
            x, y, across, up = (
                np.array([row[key] for row in own], float)
                for key in ("mean", "ours", "printed_mcse", "mcse")
            )
            face = {"markerfacecolor": "white"} if differs else {}
            axes.errorbar(x, y, 2 * up, 2 * across, elinewidth=0.5, **style, **face)


def against_printed(runs: dict[str, Rows], names: dict[str, str]) -> tuple[Figure, str]:
    """A column of panels for each run, by its title. `names` has the methods' labels."""
    every = [row for rows in runs.values() for row in rows]
    styles: dict[str, dict[str, Any]] = {
        method: {"color": colour, "marker": MARKERS[k % len(MARKERS)]}
        | {"linestyle": "", "markersize": 4}
        for k, (method, colour) in enumerate(colours_for(list(names)).items())
        if any(row["method"] == method for row in every)
    }
    figure = new_figure(3.6 if len(runs) == 1 else 6.0, PAGE_WIDTH)
    grid = figure.subplots(*((1, 2) if len(runs) == 1 else (2, len(runs)))).reshape(2, -1)
    for line, snr in zip(grid, (False, True), strict=True):
        quantity = "signal-to-noise ratio" if snr else "inclusion probability"
        for axes, (title, rows) in zip(line, runs.items(), strict=True):
            _panel(axes, [row for row in rows if (row["term"] == SNR) == snr], styles)
            axes.set(xlabel=f"Printed mean {quantity}", ylabel="Our mean")
            axes.set_title("" if snr else textwrap.fill(typeset(title, 90), 45), fontsize=8)
        ends = [end for axes in line for end in (*axes.get_xlim(), *axes.get_ylim())]
        for axes in line:
            axes.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)))
    hollow = Line2D([], [], color="black", marker="o", markerfacecolor="white", linestyle="")
    entries = [(typeset(names[method]), Line2D([], [], **one)) for method, one in styles.items()]
    legend(figure, [*entries, ("hollow: differs", hollow)])
    return figure, (
        "Each point is one cell of the printed table, with ± 2 Monte Carlo standard errors of "
        "either run. On the dashed line the two are equal. A hollow point differs by more than "
        "rounding and three standard errors."
    )


def printed(source: FigureData, spec: FigureFile) -> tuple[Figure, str]:
    names = {name: source.labels.method(name) for name in source.summary.about.methods}
    figure, caption = against_printed({"": source.printed}, names)
    figure.set_size_inches(spec.figure.size or figure.get_size_inches())  # type: ignore[arg-type]
    return figure, caption
