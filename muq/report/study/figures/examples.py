"""Figures of one complete table."""

import numpy as np
from matplotlib.figure import Figure

from muq.report.study.figures.figure_data import FigureData, canvas
from muq.report.study.labels import listed
from muq.report.style import typeset
from muq.study.config.output_files import FigureFile
from muq.study.estimation.analyses import analysis_of


def histograms(source: FigureData, spec: FigureFile) -> tuple[Figure, str]:
    scenario, dataset = source.example(spec)
    names = scenario.amputed[:30]
    across = min(3, len(names))
    down = -(-len(names) // across)
    figure = canvas(spec, 0.2 + 1.9 * down)
    for k, name in enumerate(names):
        axes = figure.add_subplot(down, across, k + 1)
        axes.hist(
            dataset.columns[name].values, bins=16, color="#7f7f7f", edgecolor="white", linewidth=0.5
        )
        axes.set(xlabel=typeset(source.labels.term(name)), ylabel="Rows" if k % across == 0 else "")
    return figure, "The variables that lose cells, as they are in the complete table."


def residuals(source: FigureData, spec: FigureFile) -> tuple[Figure, str]:
    scenario, dataset = source.example(spec)
    analysis = analysis_of(scenario.analysis, dataset)
    whole = analysis.regression(dataset.with_derived(analysis.derived).columns)
    design, data = analysis.design, whole.listwise()
    x = data.x[:, : data.n_columns]
    regressors = listed(source.labels.term(term.name) for term in design.with_all_in().always)
    figure = canvas(spec, 3.0, 4.6)
    axes = figure.subplots()
    axes.axhline(0, color="#999999", linewidth=0.6)
    axes.scatter(
        dataset.columns[str(spec.figure.x)].values[whole.complete_rows],
        data.scale[-1] * (data.y - x @ np.linalg.lstsq(x, data.y)[0]),
        s=9,
        color="#333333",
        linewidths=0,
    )
    axes.set(xlabel=typeset(source.labels.term(str(spec.figure.x))), ylabel="Residual")
    return (
        figure,
        f"Least squares residuals of {data.names[-1]} on {regressors} in the complete table.",
    )
