"""Check an experiment's figures, tables and claims, and list the files that they make."""

import re
from typing import Any

from muq.exceptions import MuqError, in_file, require_choice, under_key
from muq.inference.families import GAUSSIAN
from muq.inference.methods import ORACLE
from muq.reading.delimited import read_rows
from muq.study.config import spec
from muq.study.config.grid import combinations, narrowed
from muq.study.config.output_files import (
    STANDARD_TABLES,
    FigureFile,
    Outputs,
    PrintedCell,
    TableFile,
)
from muq.study.config.scenario import Scenario
from muq.study.config.yaml_files import read_yaml, validate

_MOST_FILES = 48  # of one figure
_AXES = {"boxplots": ["rows"], "oracle_histograms": ["rows", "columns"], "trends": ["x", "columns"]}


def plan_outputs(outline: spec.Outline, scenarios: list[Scenario]) -> Outputs:
    methods = list(scenarios[0].methods)
    terms = {term: None for scenario in scenarios for term in scenario.terms}
    for term in outline.true_terms:
        require_choice("term", term, terms, key="true_terms")
    for method in outline.paper_methods or []:
        require_choice("method", method, methods, key="paper_methods")
    sets = {"": methods}
    if outline.paper_methods and {ORACLE, *outline.paper_methods} != set(methods):
        sets = {"": list(dict.fromkeys([ORACLE, *outline.paper_methods])), "_all": methods}

    figures: list[FigureFile] = []
    tables: list[TableFile] = []
    for i, figure in enumerate(
        _default_figures(outline.grid) if outline.figures is None else outline.figures
    ):
        with under_key(f"figures.{i}"):
            figures += _figure_files(figure, outline.grid, sets, scenarios)
    for i, table in enumerate(outline.tables):
        with under_key(f"tables.{i}"):
            require_choice("grid factor", table.columns, outline.grid, key="columns")
            if not 0 < len(outline.true_terms) < len(terms):
                raise MuqError(
                    "This table needs `true_terms` to name some of the terms, but not all."
                )
            with under_key("printed"):
                printed = _read_printed(table.printed, outline) if table.printed else []
        tables += [
            TableFile(
                table=table,
                name=table.name + suffix,
                methods=chosen,
                printed=printed,
                first=not suffix,
            )
            for suffix, chosen in sets.items()
        ]
    for key, names in (
        ("figures", [f.stem for f in figures]),
        ("tables", [*(t.name for t in tables), *STANDARD_TABLES]),
    ):
        for name in {name for name in names if names.count(name) > 1}:
            raise MuqError(f"Two files would be called '{name}'. Rename one.", key=key)
    quoted = {cell.method for table in tables for cell in table.printed} - set(methods)
    claims = _claims(outline, [*methods, *sorted(quoted)], list(terms))
    return Outputs(figures=figures, tables=tables, claims=claims)


def _default_figures(grid: dict[str, list[Any]]) -> list[spec.Figure]:
    """Box plots and trends along the last factor, at as many levels of the others as fit."""
    others, last = list(grid)[:-1], next(reversed(grid), None)
    figures = [spec.Figure(name="boxplots", kind="boxplots", rows=last)]
    if last:
        figures.append(
            spec.Figure(
                name="trends", kind="trends", x=last, columns=others[-1] if others else None
            )
        )
    for figure in figures:
        files = 1
        for name in (name for name in grid if name not in (figure.rows, figure.columns, figure.x)):
            files *= len(grid[name])
            if files > _MOST_FILES // 4:
                figure.where = figure.where | {name: grid[name][0]}
    return figures


def _figure_files(
    figure: spec.Figure,
    grid: dict[str, list[Any]],
    sets: dict[str, list[str]],
    scenarios: list[Scenario],
) -> list[FigureFile]:
    grid = narrowed(grid, figure.where)
    if figure.kind not in _AXES:
        if figure.kind == "residuals":
            require_choice("column", figure.x, scenarios[0].names, key="x")
            if scenarios[0].analysis.family != GAUSSIAN.name:
                raise MuqError(
                    "Residuals are of a Gaussian response. Remove this figure.", key="kind"
                )
        return [FigureFile(figure=figure, stem=figure.name, levels=grid, fixed={}, methods=[])]
    for key in ("rows", "columns", "x"):
        if getattr(figure, key) is not None or (key, figure.kind) == ("x", "trends"):
            require_choice(f"key for {figure.kind}", key, _AXES[figure.kind], key=key)
            require_choice("grid factor", getattr(figure, key), grid, key=key)
    if figure.kind == "oracle_histograms" and scenarios[0].estimand.bounds != (0, 1):
        raise MuqError(
            "These histograms are of probabilities. Use boxplots for log Bayes factors.", key="kind"
        )
    shown = [getattr(figure, key) for key in _AXES[figure.kind]]
    parts = combinations({name: levels for name, levels in grid.items() if name not in shown})
    if len(parts) > _MOST_FILES:
        raise MuqError(
            f"This makes {len(parts)} files, and the limit is {_MOST_FILES}. Fix some factors "
            "with `where`."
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
        )
        for suffix, methods in sets.items()
        for slug, part in zip(slugs, parts, strict=True)
    ]


def _read_printed(path: str, outline: spec.Outline) -> list[PrintedCell]:
    """Rows of factors, method, and a cell per term such as 0.99(0.05). No level means all."""
    with in_file(path):
        header, *body = read_rows(path) or [[]]
        for name in ("method", *outline.grid, *outline.true_terms, "SNR"):
            require_choice("column", name, header)
        printed = []
        for row in (dict(zip(header, cells + [""] * len(header), strict=False)) for cells in body):
            where = {}
            for name, levels in outline.grid.items():
                if row[name]:
                    require_choice(f"level of {name}", row[name], map(str, levels))
                    where[name] = next(level for level in levels if str(level) == row[name])
            for term in (*outline.true_terms, "SNR"):
                cell = re.fullmatch(r"(\d*\.?\d+) ?(?:\((\d*\.?\d+)\))?", row[term].strip())
                if not cell:
                    raise MuqError(
                        f"Cannot read '{row[term]}' in column '{term}'. Write 0.99 or 0.99(0.05)."
                    )
                bracket = float(cell[2]) if cell[2] else None
                printed.append(
                    PrintedCell(
                        where=where,
                        method=row["method"],
                        term=term,
                        mean=float(cell[1]),
                        bracket=bracket,
                    )
                )
    return printed


def _claims(outline: spec.Outline, methods: list[str], terms: list[str]) -> list[spec.Claim]:
    claims = outline.claims
    if isinstance(claims, str):
        with under_key("claims"), in_file(claims):
            claims = validate(list[spec.Claim], read_yaml(claims))
    assert isinstance(claims, list)
    for i, claim in enumerate(claims):
        with under_key(f"claims.{i}"):
            grid = narrowed(outline.grid, claim.where)
            for side in (claim.left, claim.right):
                if isinstance(side, spec.Side):
                    require_choice("method", side.method, methods, key="method")
                    narrowed(grid, side.where)
            require_choice("method", claim.minus or ORACLE, methods, key="minus")
            for term in claim.terms or []:
                require_choice("term", term, terms, key="terms")
            for name in claim.each:
                require_choice("grid factor", name, [*grid, "term"], key="each")
    return claims
