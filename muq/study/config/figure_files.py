"""Check an experiment's figures, and list the files that each makes."""

import re
from typing import Any

from muq.exceptions import MuqError, require_choice
from muq.inference.families import GAUSSIAN
from muq.study.config import spec
from muq.study.config.grid import narrowed, present
from muq.study.config.offer import Offer
from muq.study.config.output_files import FigureFile
from muq.study.generating.dataset import INTERCEPT
from muq.study.summaries.measures import EFFICIENCY, Needs, measure

_MOST_FILES, _MOST_ROWS = 48, 60  # of one figure
# The keys that each kind takes. Those of `_AXES` name a factor.
_AXES = ("rows", "columns", "x")
_KEYS = {
    "boxplots": ["rows"],
    "oracle_histograms": ["rows", "columns"],
    "trends": ["x", "columns", "measures", "term", "log"],
    "nested_loop": ["measures", "term", "log"],
    "heatmap": ["measures", "term"],
    "zip": ["rows", "term"],
    "calibration": ["columns"],
}
_NEEDS = {"oracle_histograms": Needs.ORACLE, "zip": Needs.COEFFICIENTS, "calibration": Needs.TRUTH}


def default_figures(outline: spec.Outline, offer: Offer) -> list[spec.Figure]:
    """Box plots and trends along the last factor, at as many levels of the others as fit."""
    grid = outline.grid
    others, last = list(grid)[:-1], next(reversed(grid), None)
    figures = [spec.Figure(name="boxplots", kind="boxplots", rows=last)]
    if not offer.scenarios[0].analysis.select:
        figures = [spec.Figure(name="zip", kind="zip", rows=last)]
    if last and not outline.scenarios:
        columns = others[-1] if others else None
        figures.append(spec.Figure(name="trends", kind="trends", x=last, columns=columns))
    for figure in figures:
        files = 1
        for name in (name for name in grid if name not in (figure.rows, figure.columns, figure.x)):
            files *= len(grid[name])
            if files > _MOST_FILES // 4:
                figure.where = figure.where | {name: grid[name][0]}
    if outline.scenarios and len(offer.scenarios) <= _MOST_ROWS:
        figures.append(spec.Figure(name="heatmap", kind="heatmap"))
    return figures


def _measures(figure: spec.Figure, offer: Offer) -> list[str]:
    if figure.measures is not None:
        for name in figure.measures or [""]:
            offer.require_measure(name, "measures", also=[EFFICIENCY])
        return figure.measures
    if not offer.scenarios[0].analysis.select:
        return ["coefficient_bias", "coverage"]
    if offer.has(Needs.ORACLE):
        return ["rmse", "agreement"]
    return ["sensitivity", "specificity"] if offer.has(Needs.TRUTH) else ["model_size"]


def _term(figure: spec.Figure, offer: Offer, measures: list[str]) -> str | None:
    if figure.kind != "zip" and all(
        measure(one).needs is not Needs.COEFFICIENTS for one in measures
    ):
        if figure.term:
            raise MuqError("No measure here is of a coefficient. Remove this.", key="term")
        return None
    truths = [
        pair for one in offer.scenarios for pair in one.coefficients.items() if pair[0] != INTERCEPT
    ]
    term = figure.term or next((name for name, value in truths if value), truths[0][0])
    require_choice("coefficient", term, offer.coefficients, key="term")
    return term


def _of_a_table(figure: spec.Figure, grid: dict[str, list[Any]], offer: Offer) -> FigureFile:
    if figure.kind == "residuals":
        require_choice("column", figure.x, offer.scenarios[0].names, key="x")
        if offer.scenarios[0].analysis.family != GAUSSIAN.name:
            raise MuqError("Residuals are of a Gaussian response. Remove this figure.", key="kind")
    elif not offer.scenarios[0].amputed:
        raise MuqError("No column is amputed, so there is nothing to show.", key="kind")
    return FigureFile(
        figure=figure, stem=figure.name, levels=grid, fixed={}, methods=[], measures=[], term=None
    )


def figure_files(
    figure: spec.Figure, grid: dict[str, list[Any]], sets: dict[str, list[str]], offer: Offer
) -> list[FigureFile]:
    grid, cells = narrowed(grid, figure.where), [one.factors for one in offer.scenarios]
    if not present(cells, grid, []):
        raise MuqError("No scenario has these levels together. Choose others.", key="where")
    if figure.kind not in _KEYS:
        return [_of_a_table(figure, grid, offer)]
    keys = _KEYS[figure.kind]
    offer.require(_NEEDS.get(figure.kind, Needs.NOTHING), f"The kind '{figure.kind}'", "kind")
    for key in (*_AXES, "term", "log"):
        if getattr(figure, key) is not None or (key, figure.kind) == ("x", "trends"):
            require_choice(f"key for {figure.kind}", key, keys, key=key)
            if key in _AXES:
                require_choice("grid factor", getattr(figure, key), grid, key=key)
    if figure.kind == "oracle_histograms" and offer.scenarios[0].estimand.bounds != (0, 1):
        raise MuqError(
            "These histograms are of probabilities. Use boxplots for log Bayes factors.", key="kind"
        )
    if "x" in (figure.log or "") and not (
        figure.x and all(type(level) in (int, float) and level > 0 for level in grid[figure.x])
    ):
        raise MuqError("A logarithmic x needs a factor with positive levels.", key="log")
    for method in figure.methods or []:
        require_choice("method", method, offer.methods, key="methods")
    measures = _measures(figure, offer) if "measures" in keys else []
    shown = [getattr(figure, key) for key in keys if key in _AXES] or list(grid)
    parts = present(cells, grid, (name for name in grid if name not in shown))
    if len(parts) > _MOST_FILES:
        raise MuqError(
            f"This makes {len(parts)} files, and the limit is {_MOST_FILES}. Fix some factors "
            "with `where`."
        )
    if figure.kind == "heatmap" and len(present(cells, grid, grid)) > _MOST_ROWS:
        raise MuqError(
            f"A heat map shows up to {_MOST_ROWS} scenarios. Fix some factors with `where`."
        )
    labels = [
        "".join(f"_{level}" for name, level in part.items() if len(grid[name]) > 1)
        for part in parts
    ]
    slugs = [re.sub(r"[^A-Za-z0-9_.-]", "-", label)[:80] for label in labels]
    if len({slug.lower() for slug in slugs}) < len(slugs):
        slugs = [f"{slug}_{i + 1}" for i, slug in enumerate(slugs)]
    return [
        FigureFile(
            figure=figure,
            stem=figure.name + slug + suffix,
            levels=grid,
            fixed=part,
            methods=methods,
            measures=measures,
            term=_term(figure, offer, measures),
        )
        for suffix, methods in ({"": figure.methods} if figure.methods else sets).items()
        for slug, part in zip(slugs, parts, strict=True)
    ]
