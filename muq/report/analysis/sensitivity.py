"""The plot of a sensitivity analysis."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from muq.report.style import distinct_labels, new_figure, short, styled

_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
_MOST_NAMED = 14


@styled()
def along_shifts(
    inclusion: pd.DataFrame, tips: pd.DataFrame, column: str, deviation: float
) -> Figure:
    """Of many terms, those that tip or move most are named, and the rest are grey."""
    interest = inclusion.max() - inclusion.min() + inclusion.columns.isin(tips["term"])
    named = inclusion.columns[inclusion.columns.isin(interest.nlargest(_MOST_NAMED).index)]
    figure = new_figure(3.4, 6.0)
    axes = figure.subplots()
    axes.axhline(0.5, color="#999999", linewidth=0.7, linestyle=":")
    axes.axvline(0, color="#999999", linewidth=0.7)
    if len(named) < inclusion.shape[1]:
        axes.plot(inclusion.drop(columns=named), color="#cccccc", linewidth=0.7)
    looks, lines = itertools.product(("-", "--"), _COLOURS), []
    for term, (dashes, colour) in zip(named, looks, strict=False):
        lines += axes.plot(
            inclusion[term], dashes, color=colour, linewidth=1.3, marker="o", markersize=2.5
        )
        shifts = tips["shift"][tips["term"] == term]
        axes.plot(
            shifts,
            np.interp(shifts, inclusion.index, inclusion[term]),
            "o",
            color=colour,
            markerfacecolor="white",
            zorder=3,
        )
    axes.set(
        xlabel=f"Shift of the missing cells of {short(column)}",
        ylabel="Posterior inclusion probability",
        ylim=(-0.02, 1.02),
    )
    scaled = axes.secondary_xaxis(
        "top", functions=(partial(np.multiply, 1 / deviation), partial(np.multiply, deviation))
    )
    scaled.set_xlabel("The same in standard deviations")
    figure.legend(lines, distinct_labels(named, 22), loc="outside right center")
    return figure
