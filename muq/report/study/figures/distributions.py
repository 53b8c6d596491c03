"""Figures of the estimates themselves."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from muq.inference.methods import METHODS, ORACLE
from muq.report.mathematics import as_plain
from muq.report.study.figures.figure_data import FigureData, canvas
from muq.report.style import PAGE_WIDTH, distinct_labels, shades_of, typeset
from muq.study.config.output_files import FigureFile
from muq.study.summaries.moments import Moments, mean_ignoring_nan

_BINS = 10
_TRUTH: dict[str, Any] = {"color": "black", "linewidth": 0.7, "linestyle": "--"}


def _box(
    axes: Any,
    samples: list[np.ndarray],
    positions: np.ndarray,
    width: float,
    colour: str,
    flat: bool,
) -> None:
    axes.boxplot(
        [sample[np.isfinite(sample)] for sample in samples],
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


def _share(
    axes: Any,
    samples: list[np.ndarray],
    positions: np.ndarray,
    width: float,
    colour: str,
    flat: bool,
) -> None:
    found = Moments().add(np.transpose(samples))
    place = (found.mean, positions) if flat else (positions, found.mean)
    reach = {"xerr" if flat else "yerr": 2 * found.mcse}
    axes.errorbar(*place, **reach, color=colour, fmt="D", markersize=3, elinewidth=0.8)


def boxplots(source: FigureData, spec: FigureFile) -> tuple[Figure, str]:
    block, panels = source.summary.first, source.along(spec, spec.figure.rows)
    terms, chosen, found = block.about.terms, list(panels), block.value
    if spec.term:  # nothing is selected, so the estimates are shown
        terms, column = [spec.term], [block.about.coefficients.index(spec.term)]
        found, truth = (block.coefficients[key][..., column] for key in ("estimate", "truth"))
    # With one complete table the oracle is a single number; otherwise it gets a box as well.
    first = found[:, chosen, 0]
    one_oracle = ORACLE in spec.methods and not np.any(
        np.fmax.reduce(first) > np.fmin.reduce(first)
    )
    colours = source.colours(spec, oracle=not one_oracle)
    values = {method: found[:, :, block.method(method)] for method in colours}
    selectors = [m for m, own in values.items() if np.isin(own[~np.isnan(own)], (0, 1)).all()]
    flat, width = len(terms) == 1, 0.8 / len(colours)
    figure = canvas(
        spec,
        0.8 + len(panels) * (0.4 + 0.22 * len(colours) if flat else 2.0),
        max(PAGE_WIDTH, 0.35 * len(terms)),
    )
    grid = figure.subplots(len(panels), sharex=True, sharey=True, squeeze=False)[:, 0]
    spots = np.arange(len(terms))
    for axes, panel, s in zip(grid, panels.values(), chosen, strict=True):
        for k, (method, colour) in enumerate(colours.items()):
            (_share if method in selectors else _box)(
                axes,
                list(values[method][:, s].T),
                spots - 0.4 + (k + 0.5) * width,
                width,
                colour,
                flat,
            )
        if one_oracle:
            lines = axes.vlines if flat else axes.hlines
            lines(
                np.fmax.reduce(found[:, s, 0]),
                spots - 0.46,
                spots + 0.46,
                color=METHODS[ORACLE].colour,
                linewidth=1.3,
                zorder=1.5,
            )
        if spec.term:
            axes.axvline(mean_ignoring_nan(truth[:, s], (0, 1, 2)), **_TRUTH)
        failed = {
            method: int(np.isnan(values[method][:, s]).all(axis=-1).sum()) for method in colours
        }
        axes.set_title(source.title(panel), loc="left")
        axes.set_title(
            ", ".join(
                f"{source.name(method)}: {count} not analysed"
                for method, count in failed.items()
                if count
            ),
            loc="right",
            fontsize=7.5,
        )
        axes.grid(axis="x" if flat else "y")
    estimand = source.scenarios[0].estimand
    quantity = "Estimate" if spec.term else estimand.label
    amputed = {name for s in chosen for name in source.scenarios[s].amputed}
    if flat:
        grid[-1].set(
            yticks=[],
            ylim=(0.5, -0.5),
            xlabel=quantity
            + (f" of {typeset(source.labels.term(terms[0]))}" if estimand.by_term else ""),
        )
    else:
        given = list(map(source.labels.term, terms))
        plain = distinct_labels(map(as_plain, given), 20)
        labels = [
            typeset(label if text == as_plain(label) else text) + ("★" if term in amputed else "")
            for term, label, text in zip(terms, given, plain, strict=True)
        ]
        slanted = (
            {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            if sum(map(len, plain)) + len(amputed) > 60
            else {}
        )
        grid[-1].set_xticks(spots, labels, **slanted)
        grid[-1].set(xlim=(-0.55, len(terms) - 0.45), ylim=(-0.03, 1.03))
        figure.supylabel(quantity if len(panels) > 1 else "Inclusion probability", fontsize=9)
    handles: dict[str, Any] = {
        method: Line2D([], [], color=colour, marker="D", linestyle="", markersize=4)
        if method in selectors
        else Patch(color=colour)
        for method, colour in colours.items()
    }
    handles |= {ORACLE: Line2D([], [], color=METHODS[ORACLE].colour)} if one_oracle else {}
    marks = {"truth": Line2D([], [], **_TRUTH)} if spec.term else {}
    if not flat and amputed & set(terms):
        marks["has missing cells"] = Line2D([], [], color="black", marker="*", linestyle="")
    source.legend(figure, spec, handles, **marks)
    shares = (
        " A method that only selects has a diamond: its share of selections, ± 2 standard errors."
    )
    line = " The oracle has one table, and so one value." if one_oracle else ""
    return (
        figure,
        f"{quantity} over {len(block.value):,} replicates. Boxes span the quartiles, and whiskers "
        f"reach up to 1.5 times that span; a black line is the median, and a dot a replicate "
        f"beyond the whiskers.{line}{shares if selectors else ''}",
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
        key.set_xlabel(f"{method}: % of datasets", fontsize=7, labelpad=1)


def oracle_histograms(source: FigureData, spec: FigureFile) -> tuple[Figure, str]:
    """All panels are one image on one pair of axes, which draws far faster than sixty axes."""
    block, colours = source.summary.first, source.colours(spec, oracle=False)
    rows = source.levels(spec, spec.figure.rows)
    columns = source.levels(spec, spec.figure.columns)
    pitch = _BINS + 2
    group = len(colours) * pitch + 2
    height, width = len(rows) * pitch - 2, len(columns) * group - 4
    wide, high = spec.figure.size or (PAGE_WIDTH, 0.12 * height + 1.6)
    inches = max(min((wide - 1.1) / width, (high - 1.6) / height), 0.005)  # of one bin
    size = np.array([max(inches * width + 1.1, 4), max(inches * height, 1.2) + 1.6])
    size = np.array(spec.figure.size or size)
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
            source.title(column),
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
                source.name(method, 9),
                ha="center",
                fontsize=min(8, 170 * inches),
            )
            shades = shades_of(colour)
            for row, bottom in zip(rows, bottoms, strict=True):
                s = source.scenario(spec.fixed, row, column)
                if s is None:
                    continue
                values = block.value[:, s]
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
            source.title(row).replace(" = ", "\n"),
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
    axes.set_title(source.title(spec.fixed), pad=30)
    _shade_keys(figure, {source.name(k, 14): v for k, v in colours.items()}, 0.5, size[0] - 1.1)
    return (
        figure,
        f"Each method against the oracle over {len(block.value):,} datasets a panel. The more "
        "that lies on the diagonal, the more of the evidence is kept."
        + source.left_out(spec, colours),
    )
