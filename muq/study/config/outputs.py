"""Check an experiment's figures, tables and claims, and list the files that they make."""

import re

from muq.exceptions import MuqError, in_file, require_choice, under_key
from muq.inference.methods import ORACLE
from muq.reading.delimited import read_rows
from muq.study.config import spec
from muq.study.config.available import AvailableOutputs
from muq.study.config.figure_files import default_figures, figure_files
from muq.study.config.grid import narrowed, present
from muq.study.config.output_files import (
    STANDARD_TABLES,
    FigureFile,
    Outputs,
    PrintedCell,
    TableFile,
)
from muq.study.config.scenario import Scenario
from muq.study.config.yaml_files import read_yaml, validate
from muq.study.summaries.measures import Requirement, measure


def _further(available: AvailableOutputs, taken: list[str]) -> dict[str, str]:
    """A table of the config's own keeps its name."""
    truth, coefficients = available.has(Requirement.TRUTH), available.has(Requirement.COEFFICIENTS)
    wanted = {
        "selection": truth,
        "calibration": truth,
        "coefficients": coefficients,
        "numbers": available.has(Requirement.FRESH_ROWS) or available.has(Requirement.OWN_METHOD),
        "pairs": len(available.methods) > 1,
    }
    return {kind: f"{kind}.all" if kind in taken else kind for kind, flag in wanted.items() if flag}


def plan_outputs(outline: spec.Outline, scenarios: list[Scenario]) -> Outputs:
    available = AvailableOutputs(scenarios)
    methods, terms, oracle = available.methods, available.terms, [ORACLE] if outline.oracle else []
    baseline = outline.baseline or methods[min(len(oracle), len(methods) - 1)]
    require_choice("method", baseline, methods, key="baseline")
    _check_labels(outline, available)
    for term in outline.true_terms:
        require_choice("term", term, terms, key="true_terms")
    for method in outline.paper_methods or []:
        require_choice("method", method, methods, key="paper_methods")
    sets = {"": methods}
    if outline.paper_methods and {*oracle, *outline.paper_methods} != set(methods):
        sets = {"": list(dict.fromkeys([*oracle, *outline.paper_methods])), "_all": methods}

    figures: list[FigureFile] = []
    tables: list[TableFile] = []
    for i, figure in enumerate(
        default_figures(outline, available) if outline.figures is None else outline.figures
    ):
        with under_key(f"figures.{i}"):
            figures += figure_files(figure, outline.grid, sets, available)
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
        (
            "tables",
            [
                *(t.name for t in tables),
                *STANDARD_TABLES,
                *(["rsimsum"] if available.has(Requirement.COEFFICIENTS) else []),
            ],
        ),
    ):
        for name in {name for name in names if names.count(name) > 1}:
            raise MuqError(f"Two files would be called '{name}'. Rename one.", key=key)
    quoted = {cell.method for table in tables for cell in table.printed} - set(methods)
    claims = _claims(outline, [*methods, *sorted(quoted)], available)
    further = _further(available, [table.name for table in tables])
    return Outputs(
        figures=figures, tables=tables, claims=claims, further=further, baseline=baseline
    )


def _check_labels(outline: spec.Outline, available: AvailableOutputs) -> None:
    labels, columns = outline.labels, [name for one in available.scenarios for name in one.names]
    for key, known in (
        ("factors", outline.grid),
        ("levels", outline.grid),
        ("methods", available.methods),
        ("terms", dict.fromkeys([*available.terms, *available.coefficients, *columns])),
    ):
        for name in getattr(labels, key):
            require_choice("name", name, known, key=f"labels.{key}")
    for name, given in labels.levels.items():
        levels, key = outline.grid[name], f"labels.levels.{name}"
        if isinstance(given, dict):
            for level in given:
                require_choice(f"level of {name}", level, map(spec.level_key, levels), key=key)
        elif any(type(level) not in (int, float) for level in levels):
            raise MuqError("Only numbers can be per cents. Give a label for each level.", key=key)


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


def _claims(
    outline: spec.Outline, methods: list[str], available: AvailableOutputs
) -> list[spec.Claim]:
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
            require_choice("method", claim.minus or methods[0], methods, key="minus")
            available.require_measure(claim.measure, "measure")
            of_coefficients = measure(claim.measure).needs is Requirement.COEFFICIENTS
            terms = available.coefficients if of_coefficients else available.terms
            if not present((one.factors for one in available.scenarios), grid, []):
                raise MuqError("No scenario has these levels together. Choose others.", key="where")
            for term in claim.terms or []:
                require_choice("term", term, terms, key="terms")
            for name in claim.each:
                require_choice("grid factor", name, [*grid, "term"], key="each")
    return claims
