"""The kinds of figure that an experiment can ask for. Each returns a figure and its caption."""

import os
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from muq.files import replacing
from muq.report.pages import data_url
from muq.report.study.figures.distributions import boxplots, oracle_histograms
from muq.report.study.figures.examples import histograms, residuals
from muq.report.study.figures.figure_data import FigureData
from muq.report.study.figures.honesty import calibration, zip_plot
from muq.report.study.figures.measures import heatmap, nested_loop, trends
from muq.report.study.figures.printed import printed
from muq.report.study.section import ShownFigure
from muq.report.style import render, styled
from muq.study.config.output_files import FigureFile

KINDS: dict[str, Callable[[FigureData, FigureFile], tuple[Figure, str]]] = {
    kind.__name__.removesuffix("_plot"): kind
    for kind in (
        *(boxplots, oracle_histograms, trends, nested_loop, heatmap, zip_plot, calibration),
        *(histograms, residuals, printed),
    )
}


def saved(draw: Callable[[], tuple[Figure, str]], stem: Path, directory: Path) -> ShownFigure:
    """Draw a figure and write its files, which a page in the `directory` links to."""
    with styled(mathematics=True):
        figure, caption = draw()
    images, links = {"png": render(figure, "png", mathematics=True)}, {}
    figure.set_layout_engine("none")  # the layout is settled, and costs as much as drawing
    images["pdf"] = render(figure, "pdf", mathematics=True)
    for suffix, image in sorted(images.items()):
        with replacing(f"{stem}.{suffix}") as temporary:
            temporary.write_bytes(image)
        links[suffix.upper()] = os.path.relpath(f"{stem}.{suffix}", directory)
    return ShownFigure(
        "", links, caption, data_url(images["png"]), round(110 * figure.get_figwidth())
    )
