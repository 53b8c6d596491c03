"""The methods across all the experiments of a study."""

import textwrap
from collections import defaultdict

from matplotlib.figure import Figure

from muq.report.study.figures.figure_data import MARKERS, legend
from muq.report.study.labels import capital, listed
from muq.report.study.section import Section
from muq.report.style import colours_for, new_figure, typeset
from muq.study.summaries.headline import Headline
from muq.study.summaries.measures import measure


def overview(sections: list[Section]) -> tuple[Figure, str]:
    """A panel for each measure, with a band for each experiment that has it."""
    panels = defaultdict[str, list[tuple[Section, Headline]]](list)
    for section in sections:
        for one in section.headlines:
            panels[section.quantities[one.measure]].append((section, one))
    shown = {(m, s.labels[m]): None for s in sections for one in s.headlines for m in one.values}
    # One name can stand for two methods, in two experiments.
    keys = {
        pair: pair[0] if pair == next(p for p in shown if p[0] == pair[0]) else repr(pair)
        for pair in shown
    }
    colours, handles = colours_for(list(keys.values())), {}
    sizes = [[max(len(one.values), 3) + 1 for _, one in bands] for bands in panels.values()]
    figure = new_figure(0.5 + 0.09 * sum(map(sum, sizes)) + 0.55 * len(panels) + 0.04 * len(shown))
    grid = figure.subplots(len(panels), height_ratios=list(map(sum, sizes)), squeeze=False)[:, 0]
    for axes, (quantity, bands), heights in zip(grid, panels.items(), sizes, strict=True):
        top, middles = 0, []
        for k, ((section, one), height) in enumerate(zip(bands, heights, strict=True)):
            axes.axhspan(top, top + height, color="white" if k % 2 else "#f3f3f3", lw=0, zorder=0)
            for j, (method, (value, error)) in enumerate(one.values.items(), 1):
                pair = method, section.labels[method]
                handles[pair] = axes.errorbar(
                    value, top + j * height / (len(one.values) + 1), xerr=2 * error,
                    color=colours[keys[pair]], markersize=4, elinewidth=0.9, linestyle="",
                    marker=MARKERS[list(shown).index(pair) % len(MARKERS)],
                )  # fmt: skip
            if (ideal := measure(one.measure).best(section.level)) is not None:
                axes.vlines(ideal, top, top + height, "#777777", "--", linewidth=0.7)
            middles.append(top + height / 2)
            top += height
        titles = (textwrap.fill(typeset(section.title, 70), 36) for section, _ in bands)
        axes.set_yticks(middles, list(titles), fontsize=8)
        axes.set(ylim=(top, 0), xlabel=typeset(capital(quantity), 80))
        axes.set_xlim(left=None if ideal else 0)
        axes.tick_params(left=False)
        axes.grid(axis="x")
    legend(figure, [(typeset(label), handles[method, label]) for method, label in shown])
    covers = any(one.measure == "coverage" for s in sections for one in s.headlines)
    incomplete = [
        section.labels[method]
        for section in sections
        for headline in section.headlines
        for method in headline.incomplete
    ]
    left_out = f" Datasets without a result are left out for {listed(incomplete)}."
    return figure, (
        "Each point is a method's mean over an experiment's scenarios, with ± 2 Monte Carlo "
        "standard errors. Smaller is better"
        + (", but a coverage should lie on its dashed line." if covers else ".")
        + (left_out if incomplete else "")
    )
