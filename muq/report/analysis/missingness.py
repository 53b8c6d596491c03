"""The plots of a table's missing cells: what predicts them, and what was put in them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from muq.inference.numerics.arrays import Array
from muq.report.style import distinct_labels, new_figure, styled

_COLOURS = {"observed values": "#8795a3", "imputed values": "#E69F00"}
_MOST_PANELS, _MOST_NAMES, _MOST_BARS = 12, 24, 12
_FEWEST_VALUES = 15  # fewer show no distribution
_DARKEST = 8.0


def _bars(axes: Axes, samples: tuple[Array, Array], levels: dict[str, float]) -> None:
    values = np.unique(np.concatenate(samples))
    for side, sample, colour in zip((-0.2, 0.2), samples, _COLOURS.values(), strict=True):
        shares = (sample[:, None] == values).mean(axis=0)
        axes.bar(np.arange(len(values)) + side, shares, 0.4, color=colour)
    named = {value: label for label, value in levels.items()}
    labels = distinct_labels((named.get(value, f"{value:.3g}") for value in values), 10)
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(values)), labels, **slanted if sum(map(len, labels)) > 24 else {})  # type: ignore[arg-type]


def _histograms(axes: Axes, samples: tuple[Array, Array]) -> None:
    """The outer bins also hold the few imputed values beyond them."""
    observed, imputed = samples
    low, high = np.quantile(imputed, [0.005, 0.995])
    low, high = min(low, observed.min()), max(high, observed.max())
    edges = np.linspace(low, high, 21)
    if not (np.concatenate(samples) % 1).any():
        step = np.ceil((high - low + 1) / 20)
        edges = np.arange(np.floor(low) - 0.5, high + step, step)
    for sample, colour, filled in zip(samples, _COLOURS.values(), (True, False), strict=True):
        shares = np.histogram(sample.clip(low, high), edges)[0] / len(sample)
        axes.stairs(shares, edges, color=colour, fill=filled, linewidth=0 if filled else 1.5)
    axes.xaxis.set_major_locator(MaxNLocator(4))


@styled()
def imputations(
    columns: dict[str, tuple[Array, Array]], levels: dict[str, dict[str, float]]
) -> Figure:
    """A panel for each column's observed and imputed values, the most incomplete first."""
    names = sorted(columns, key=lambda name: -len(columns[name][1]))[:_MOST_PANELS]
    names = [name for name in names if len(columns[name][1]) >= _FEWEST_VALUES] or names
    across = min(3, len(names))
    down = -(-len(names) // across)
    figure = new_figure(0.5 + 1.8 * down, max(4.0, 2.3 * across))
    for k, (name, label) in enumerate(zip(names, distinct_labels(names), strict=True)):
        axes = figure.add_subplot(down, across, k + 1)
        if levels.get(name) or len(np.unique(np.concatenate(columns[name]))) <= _MOST_BARS:
            _bars(axes, columns[name], levels.get(name, {}))
        else:
            _histograms(axes, columns[name])
        axes.set(xlabel=label, ylabel="Share of cells" if k % across == 0 else "")
        axes.yaxis.set(
            major_locator=MaxNLocator(4, steps=[1, 2, 5, 10]),
            major_formatter=PercentFormatter(1, 0),
        )
    title = f"The {len(names)} most incomplete columns, of {len(columns)}"
    figure.legend(
        handles=[Patch(color=colour, label=label) for label, colour in _COLOURS.items()],
        title=title if len(names) < len(columns) else "",
        loc="outside upper center",
        ncols=2,
    )
    return figure


@styled()
def predictors(deviates: pd.DataFrame) -> Figure:
    """A grid of z scores (incomplete column, column), cut to the strongest if it is large."""
    size, shape = deviates.abs().fillna(0), deviates.shape
    strongest = size.max(axis=0).to_numpy().copy()
    strongest[-1] = np.inf  # the response
    rows, columns = (
        np.sort(np.argsort(-values, kind="stable")[:_MOST_NAMES])
        for values in (size.max(axis=1).to_numpy(), strongest)
    )
    shown = deviates.iloc[rows, columns]
    labels = distinct_labels(shown.columns, 20)
    labels[-1] += " (response)"
    height = 0.75 + 0.26 * len(shown) + 0.05 * max(map(len, labels))
    figure = new_figure(height, max(4.0, 1.8 + 0.38 * len(labels)))
    axes = figure.subplots()
    axes.imshow(shown, cmap="RdBu_r", vmin=-_DARKEST, vmax=_DARKEST, aspect="auto")
    for (i, j), value in np.ndenumerate(shown.to_numpy()):
        if np.isfinite(value):
            text = f"{round(value, 1) + 0.0:.{int(abs(value) < 10)}f}".replace("-", "−")
            colour = "white" if abs(value) > 0.6 * _DARKEST else "black"
            axes.text(j, i, text, ha="center", va="center", fontsize=7.5, color=colour)
    axes.set_xticks(range(len(labels)), labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(shown)), distinct_labels(shown.index, 20))
    axes.set(
        ylabel="Missingness of", title="The strongest predictors" if shown.shape != shape else ""
    )
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure
