"""Figures of performance measures across scenarios."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from muq.exceptions import require_choice
from muq.inference.arrays import Array
from muq.report.study.figures.material import MARKERS, Material, canvas
from muq.report.style import PAGE_WIDTH, short
from muq.report.tables import number
from muq.study.config.output_files import FigureFile
from muq.study.summaries.measures import RETURNED, Needs, measure, of_numbers

_AGAINST_TRUTH = Needs.TRUTH, Needs.COEFFICIENTS, Needs.FRESH_ROWS


def _values(material: Material, spec: FigureFile, name: str) -> tuple[Array, Array]:
    """The measure and its error (scenario, method)."""
    about = material.summary.about
    if name.startswith(RETURNED):
        require_choice(f"number for the figure {spec.stem}", name, of_numbers(about.numbers))
    value, error = material.summary.of(name)
    if value.ndim == 2:
        return value, error
    column = about.coefficients.index(str(spec.term))
    return value[..., column], error[..., column]


def _colours(material: Material, spec: FigureFile) -> dict[str, str]:
    against_truth = any(measure(name).needs in _AGAINST_TRUTH for name in spec.measures)
    return material.colours(spec, oracle=against_truth or bool(spec.figure.methods))


def _label(material: Material, spec: FigureFile, name: str, width: int = 22) -> str:
    one = measure(name)
    text = short(one.label, 40)
    if one.needs is Needs.COEFFICIENTS:
        text += f": {short(material.labels.term(str(spec.term)))}"
    own = one.needs is Needs.OWN_METHOD
    return textwrap.fill(text if own else text[0].upper() + text[1:], width)


def _ideal(material: Material, name: str) -> float | None:
    return material.summary.about.level if name == "coverage" else measure(name).ideal


def _logarithmic(spec: FigureFile, name: str) -> bool:
    return "y" in spec.figure.log if spec.figure.log else measure(name).logarithmic


def _finish(row: Any, material: Material, spec: FigureFile, name: str) -> None:
    """The y axis of one measure's panels."""
    row[0].set_ylabel(_label(material, spec, name))
    drawn, ideal = any(axes.lines for axes in row), _ideal(material, name)
    for axes in row:
        axes.grid(axis="y")
        if ideal is not None and not _logarithmic(spec, name):
            axes.axhline(ideal, color="#777777", linewidth=0.7, linestyle="--", zorder=1)
    if _logarithmic(spec, name) and drawn:
        row[0].set_yscale("log")
        low, high = row[0].get_ylim()
        steps = (1,) if high > 300 * low else (1, 3) if high > 10 * low else (1, 2, 3, 5, 7)
        row[0].yaxis.set(major_locator=LogLocator(subs=steps), minor_formatter=NullFormatter())
        row[0].yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def _shown(material: Material, spec: FigureFile, name: str) -> tuple[Array, Array]:
    """Without what its axis cannot show."""
    value, error = _values(material, spec, name)
    shown = np.isfinite(value) & ((value > 0) | (not _logarithmic(spec, name)))
    return np.where(shown, value, np.nan), error


def _left_out(material: Material, spec: FigureFile, colours: dict[str, str]) -> str:
    block, text = material.summary.first, ""
    shown, methods = block.scenarios(spec.levels, spec.fixed), list(map(block.method, colours))
    reasons = material.summary.reasons.items()
    if failed := sum(count for (s, m, _), count in reasons if s in shown and m in methods):
        text += (
            f" {failed:,} analyses that could not be made are left out; the table of failures "
            "lists them."
        )
    if any(
        np.isinf(_values(material, spec, name)[0][shown][:, methods]).any()
        for name in spec.measures
    ):
        text += " Infinite values are not drawn."
    return text


def trends(material: Material, spec: FigureFile) -> tuple[Figure, str]:
    panels, colours = material.levels(spec, spec.figure.columns), _colours(material, spec)
    x, log_x = str(spec.figure.x), "x" in (spec.figure.log or "")
    numeric = all(type(level) in (int, float) for level in spec.levels[x])
    levels: list[Any] = sorted(spec.levels[x]) if numeric else spec.levels[x]
    spots = np.array(levels if numeric else range(len(levels)), float)
    figure = canvas(spec, 0.8 + 1.6 * len(spec.measures), PAGE_WIDTH if len(panels) > 1 else 4.6)
    grid = figure.subplots(
        len(spec.measures), len(panels), sharex=True, sharey="row", squeeze=False
    )
    span, handles = np.ptp(np.log(spots) if log_x else spots), {}
    for row, name in zip(grid, spec.measures, strict=True):
        value, error = _shown(material, spec, name)
        for axes, panel in zip(row, panels, strict=True):
            found = [material.scenario(spec.fixed, panel, {x: level}) for level in levels]
            there, scenarios = (
                spots[[s is not None for s in found]],
                [s for s in found if s is not None],
            )
            for k, (method, colour) in enumerate(colours.items()):
                own, reach = (
                    one[scenarios, material.summary.first.method(method)]
                    for one in (value, 2 * error)
                )
                if np.isnan(own).all():
                    continue
                dodge = (0.012 * span if numeric else 0.1) * (k - (len(colours) - 1) / 2)
                handles[method] = axes.errorbar(
                    there * np.exp(dodge) if log_x else there + dodge, own,
                    np.minimum(reach, 0.8 * own) if _logarithmic(spec, name) else reach,
                    color=colour, marker=MARKERS[k % len(MARKERS)], markersize=3.5, linewidth=1.1,
                    elinewidth=0.7, linestyle="-" * numeric,
                )  # fmt: skip
        _finish(row, material, spec, name)
    ticks = [short(material.labels.level(x, level), 18) for level in levels]
    crowded = 0.07 * max(map(len, ticks)) * len(ticks) > 0.8 * figure.get_figwidth() / len(panels)
    slanted: dict[str, Any] = (
        {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    )
    for top, bottom, panel in zip(grid[0], grid[-1], panels, strict=True):
        top.set_title(material.title(panel))
        if log_x:
            bottom.set_xscale("log")
            bottom.xaxis.set_minor_locator(NullLocator())
        bottom.set_xticks(spots, ticks, **slanted)
        bottom.set_xlabel(short(material.labels.factor(x)))
        bottom.margins(x=0.08 if numeric else 0.5 / len(levels))
    material.legend(figure, spec, {name: handles[name] for name in colours if name in handles})
    return figure, f"Bars are ± 2 Monte Carlo standard errors.{_left_out(material, spec, colours)}"


def nested_loop(material: Material, spec: FigureFile) -> tuple[Figure, str]:
    """After Rücker and Schwarzer (2014)."""
    cells, colours = material.along(spec, *spec.levels), _colours(material, spec)
    varying = [name for name, levels in spec.levels.items() if len(levels) > 1]
    heights = [*[1.6] * len(spec.measures), 0.1 + 0.36 * len(varying)]
    figure, edges, handles = canvas(spec, 0.6 + sum(heights)), np.arange(len(cells) + 1), {}
    *panels, key = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for axes, name in zip(panels, spec.measures, strict=True):
        value = _shown(material, spec, name)[0][list(cells)]
        for k, (method, colour) in enumerate(colours.items()):
            own = value[:, material.summary.first.method(method)]
            if not np.isnan(own).all():
                (handles[method],) = axes.plot(
                    np.repeat(edges, 2)[1:-1], np.repeat(own, 2), color=colour, linewidth=1.1,
                    linestyle=("-", (0, (4, 1)), (0, (1, 0.8)))[k % 3],
                )  # fmt: skip
        _finish([axes], material, spec, name)
        axes.tick_params(bottom=False)
    for k, name in enumerate(varying):
        levels = spec.levels[name]
        place = np.array([levels.index(one[name]) for one in cells.values()]) / (len(levels) - 1)
        key.stairs(0.4 * place - k, edges, baseline=None, color="#555555", linewidth=0.8)
        listed = ", ".join(material.labels.level(name, level) for level in levels)
        text = ": ".join(filter(None, [material.labels.factor(name), listed]))
        key.text(0, 0.47 - k, short(text, 110), fontsize=7.5, va="bottom")
    key.set(xlim=(0, len(cells)), ylim=(0.9 - max(len(varying), 1), 1))
    key.set_axis_off()
    material.legend(figure, spec, {name: handles[name] for name in colours if name in handles})
    caption = (
        f"The {len(cells)} scenarios in turn. The grey steps show each factor's level, from the "
        "first up."
    )
    return figure, caption + _errors(material, spec, list(cells), colours)


def _errors(material: Material, spec: FigureFile, cells: list[int], colours: dict[str, str]) -> str:
    methods = list(map(material.summary.first.method, colours))
    worst = (
        np.fmax.reduce(_values(material, spec, one)[1][cells][:, methods], axis=None)
        for one in spec.measures
    )
    listed = ", ".join(f"{value:.2g}" if np.isfinite(value) else "unknown" for value in worst)
    return (
        " The largest Monte Carlo errors are, in turn, "
        f"{listed}.{_left_out(material, spec, colours)}"
    )


def heatmap(material: Material, spec: FigureFile) -> tuple[Figure, str]:
    import seaborn

    cells, colours = material.along(spec, *spec.levels), _colours(material, spec)
    varying = [name for name, levels in spec.levels.items() if len(levels) > 1]
    rows = [material.title({name: one[name] for name in varying}) for one in cells.values()]
    names = [material.name(method, 20) for method in colours]
    width = (
        0.3 + 0.065 * max(map(len, rows)) + len(spec.measures) * (0.15 + 0.42 * max(len(names), 3))
    )
    figure = canvas(spec, 0.8 + 0.045 * max(map(len, names)) + 0.21 * len(rows), max(width, 3.5))
    panels = figure.subplots(1, len(spec.measures), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, spec.measures, strict=True):
        value = _shown(material, spec, name)[0][list(cells)][
            :, list(map(material.summary.first.method, colours))
        ]
        ideal, digits = _ideal(material, name), min(measure(name).digits, 2)
        low, high = (np.nan_to_num(f.reduce(value, axis=None)) for f in (np.fmin, np.fmax))
        if ideal is not None:
            reach = max(high - ideal, ideal - low, 1e-12)
            low, high = ideal - reach, ideal + reach
        seaborn.heatmap(
            value, ax=axes, vmin=low, vmax=high, cbar=False,
            cmap="Blues" if ideal is None else "vlag",
            annot=[[number(one, digits) for one in line] for line in value], fmt="",
            annot_kws={"fontsize": 7.5}, linewidths=0.5, xticklabels=False, yticklabels=False,
        )  # fmt: skip
        axes.set_xticks(
            np.arange(len(names)) + 0.5, names, rotation=40, ha="right", rotation_mode="anchor"
        )
        axes.set_title(_label(material, spec, name, max(18, 6 * len(names))))
        axes.tick_params(length=0)
    if spec.fixed:
        figure.suptitle(material.title(spec.fixed))
    panels[0].set_yticks(np.arange(len(rows)) + 0.5, rows)
    caption = "Darker is larger; red is above the ideal value and blue below, where there is one."
    return figure, caption + _errors(material, spec, list(cells), colours)
