"""The kinds of figure that an experiment can ask for. Each returns a figure and its caption."""

from collections.abc import Callable

from matplotlib.figure import Figure

from muq.report.study.figures.distributions import boxplots, oracle_histograms
from muq.report.study.figures.examples import histograms, residuals
from muq.report.study.figures.figure_data import FigureData
from muq.report.study.figures.honesty import calibration, zip_plot
from muq.report.study.figures.measures import heatmap, nested_loop, trends
from muq.study.config.output_files import FigureFile

KINDS: dict[str, Callable[[FigureData, FigureFile], tuple[Figure, str]]] = {
    kind.__name__.removesuffix("_plot"): kind
    for kind in (
        *(boxplots, oracle_histograms, trends, nested_loop, heatmap, zip_plot, calibration),
        *(histograms, residuals),
    )
}
