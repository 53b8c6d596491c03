"""The plots of a user's analysis."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from muq.inference.numerics.arrays import Array, distinct_rows
from muq.inference.sampling.diagnostics import summarise_chains
from muq.report.pages import data_url
from muq.report.style import colours_for, distinct_labels, new_figure, render, styled

_MOST_TERMS = 40
_MOST_LINES = 15
_MOST_TRACES = 8
_INK, _PALE = "#3b4a5a", "#e8ecf0"


def embedded(name: str, figure: Figure, caption: str) -> dict[str, Any]:
    """A figure as the page templates take it."""
    return {
        "name": name,
        "url": data_url(render(figure, "png", dpi=160)),
        "caption": caption,
        "width": round(105 * figure.get_figwidth()),
    }


def _leading(importance: pd.Series, what: str) -> tuple[Array, str]:
    """The positions to show, in their own order, and a title if that is not all of them."""
    shown = np.sort(np.argsort(-importance.to_numpy(), kind="stable")[:_MOST_TERMS])
    return shown, f"The {len(shown)} {what}, of {len(importance)}" if len(shown) < len(
        importance
    ) else ""


def _by_term(names: Iterable[str], title: str, spacing: float = 0.24) -> tuple[Figure, Any]:
    labels = distinct_labels(names)
    figure = new_figure(1.0 + spacing * len(labels), 6.0)
    axes = figure.subplots()
    axes.set_yticks(range(len(labels)), labels, parse_math=False)
    axes.set(ylim=(len(labels) - 0.4, -0.6), title=title)
    axes.grid(axis="x")
    return figure, axes


@styled()
def inclusion(results: dict[str, pd.DataFrame]) -> Figure:
    """Bars for each method's table of inclusion probabilities."""
    first = next(iter(results.values()))
    shown, title = _leading(first["probability"], "most probable terms")
    figure, axes = _by_term(first.index[shown], title, 0.16 + 0.08 * len(results))
    spots, height = np.arange(len(shown)), 0.75 / len(results)
    colours = colours_for(list(results))
    for k, (method, frame) in enumerate(results.items()):
        part = frame.iloc[shown]
        error = 2 * part["mcse"] if part["mcse"].any() else None
        axes.barh(
            spots - 0.375 + (k + 0.5) * height,
            part["probability"],
            height,
            xerr=error,
            color=colours[method],
            label=method,
            error_kw={"linewidth": 0.9},
        )
    axes.vlines(
        first["prior"].iloc[shown],
        spots - 0.45,
        spots + 0.45,
        color="black",
        linewidth=1,
        label="prior",
    )
    axes.set(xlim=(0, 1.005), xlabel="Posterior inclusion probability")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _checkerboard(
    flags: Array,
    lines: list[str],
    columns: list[str],
    lengths: Array,
    label: str,
    colour: str,
    title: str,
) -> Figure:
    """Lines of filled and empty squares, each with a bar beside it."""
    labels = distinct_labels(columns, 24)
    width = min(max(6.0, 2.6 + 0.17 * len(labels)), 10)
    figure = new_figure(0.8 + 0.2 * len(flags) + 0.055 * max(map(len, labels)), width)
    board, bars = figure.subplots(1, 2, sharey=True, width_ratios=[width - 2, 1.4])
    board.pcolormesh(
        np.arange(len(labels) + 1) - 0.5,
        np.arange(len(flags) + 1) - 0.5,
        flags,
        cmap=ListedColormap([_PALE, colour]),
        vmin=0,
        vmax=1,
        edgecolors="white",
        linewidth=1,
    )
    board.set_xticks(
        range(len(labels)),
        labels,
        rotation=50,
        ha="right",
        rotation_mode="anchor",
        parse_math=False,
    )
    board.set_yticks(range(len(lines)), lines, parse_math=False)
    board.set(ylim=(len(flags) - 0.5, -0.5), title=title)
    board.tick_params(length=0)
    board.spines[:].set_visible(False)
    drawn = bars.barh(range(len(flags)), lengths, color="#8795a3")
    bars.bar_label(
        drawn, fmt="{:,.0f}" if lengths.dtype.kind == "i" else "{:.3f}", padding=2, fontsize=7.5
    )
    bars.set(xlabel=label, xticks=[], xlim=(0, 1.5 * lengths.max()))
    bars.tick_params(length=0)
    bars.spines["bottom"].set_visible(False)
    return figure


@styled()
def models(frame: pd.DataFrame, inclusion: pd.DataFrame) -> Figure:
    shown, title = _leading(inclusion["probability"], "most probable terms")
    terms, best = list(inclusion.index[shown]), frame.iloc[:_MOST_LINES]
    flags = np.array([[term in model for term in terms] for model in best["terms"]])
    lines = distinct_labels(
        name if isinstance(name, str) else f"model {name}" for name in best.index
    )
    return _checkerboard(
        flags, lines, terms, best["probability"].to_numpy(), "Probability", _INK, title
    )


@styled()
def missingness(missing: pd.DataFrame) -> Figure:
    shown, title = _leading(missing.mean(), "most incomplete columns")
    flags = missing.to_numpy()[:, shown]
    first, which = distinct_rows(flags)
    counts = np.bincount(which)
    common = np.argsort(-counts, kind="stable")[:_MOST_LINES]
    if len(common) < len(counts):
        title = "; ".join(
            filter(None, [title, f"{len(common)} commonest of {len(counts):,} patterns"])
        )
    labels = [
        f"{name} ({share:.0%})"
        for name, share in zip(
            distinct_labels(missing.columns[shown], 17), missing.mean().iloc[shown], strict=True
        )
    ]
    return _checkerboard(flags[first[common]], [], labels, counts[common], "Rows", "#E69F00", title)


@styled()
def coefficients(frame: pd.DataFrame, deviations: Array, effect: str) -> Figure:
    shown, title = _leading(frame["inclusion"], "most probable columns")
    figure, axes = _by_term(frame.index[shown], title)
    mean, lower, upper = (
        frame[name].to_numpy()[shown] * deviations[shown] for name in ("mean", "lower", "upper")
    )
    axes.axvline(0, color="#999999", linewidth=0.7)
    axes.hlines(range(len(shown)), lower, upper, color=_INK)
    axes.plot(mean, range(len(shown)), "o", color=_INK, markersize=4)
    axes.set_xlabel(f"{effect} per standard deviation of the column")
    return figure


@styled()
def curves(frame: pd.DataFrame, observed: dict[str, Array], effect: str) -> Figure:
    across = min(len(observed), 3)
    down = -(-len(observed) // across)
    figure = new_figure(0.4 + 2.1 * down, min(1.2 + 2.6 * across, 7.2))
    grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, name, label in zip(grid, observed, distinct_labels(observed), strict=False):
        own, seen = frame[frame["column"] == name], observed[name][~np.isnan(observed[name])]
        axes.axhline(0, color="#999999", linewidth=0.7)
        axes.fill_between(own["value"], own["lower"], own["upper"], color=_INK, alpha=0.2, lw=0)
        axes.plot(own["value"], own["mean"], color=_INK)
        ticks = np.quantile(seen, np.linspace(0, 1, min(len(seen), 200)), method="nearest")
        axes.vlines(ticks, 0, 0.03, transform=axes.get_xaxis_transform(), color=_INK, lw=0.4)
        axes.set_xlabel(label, parse_math=False)
    for axes in grid[::across]:
        axes.set_ylabel(effect, parse_math=False)
    for axes in grid[len(observed) :]:
        axes.remove()
    return figure


@styled()
def traces(draws: pd.DataFrame) -> Figure:
    """From (chain and draw, quantity)."""
    series = draws.to_numpy().reshape(*draws.index.levshape, -1)
    found = summarise_chains(series)
    shown = np.sort(np.lexsort([found.ess, found.deviation == 0])[:_MOST_TRACES])
    rows, step = (len(shown) + 1) // 2, -(-series.shape[1] // 500)
    figure = new_figure(0.4 + 1.2 * rows, 7.0)
    panels = figure.subplots(rows, 2, squeeze=False).ravel()
    for axes, j, label in zip(panels, shown, distinct_labels(draws.columns[shown]), strict=False):
        axes.plot(range(0, series.shape[1], step), series[:, ::step, j].T, linewidth=0.4, alpha=0.7)
        axes.set_title(f"{label} (R-hat {found.r_hat[j]:.2f})", parse_math=False)
        axes.margins(x=0)
    for axes in panels[len(shown) :]:
        axes.remove()
    figure.supxlabel("Draw", fontsize="medium")
    return figure
