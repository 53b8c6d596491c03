"""Commands that write a table."""

import sys
from typing import Annotated, Any

from typer import Argument, Option

import muq
from muq.cli import options as o
from muq.cli.running import (
    call,
    conclude,
    declarations,
    emit,
    names,
    read_cells,
    require_safe_outputs,
    warn,
    weighted,
)
from muq.exceptions import collected_warnings, require_choice


@o.takes(o.OF_READING | {"seed", "out", "strict"})
def ampute(
    file: o.File,
    share: Annotated[
        float | None, Option(help="The share to remove of each column or, by pattern, of the rows.")
    ] = None,
    mechanism: Annotated[str, Option(help="MCAR, MAR or MNAR.")] = "MCAR",
    columns: Annotated[
        o.List, Option(help="What to ampute. By default the numeric columns.")
    ] = None,
    drivers: Annotated[o.List, Option(help="What drives the missingness: a,b or a=2,b=-1.")] = None,
    type: Annotated[str, Option(help="RIGHT, LEFT, MID or TAIL.")] = "RIGHT",
    by: Annotated[str | None, Option(help="cell, column or pattern.")] = None,
    pattern: Annotated[
        o.List, Option(help="a,b: columns that go missing together. Repeatable.")
    ] = None,
    frequency: Annotated[list[float] | None, Option(help="One for each --pattern.")] = None,
    weights: Annotated[o.List, Option(help="As --drivers, one for each --pattern.")] = None,
    column_share: Annotated[
        float | None, Option(help="Build patterns that remove this share of each column.")
    ] = None,
    cluster: Annotated[
        str | None, Option(help="A column whose groups lose their cells as wholes.")
    ] = None,
    strength: Annotated[
        float, Option(help="The log odds ratio for one deviation of the drivers' sum.")
    ] = 1.0,
    coefficients: Annotated[
        o.List, Option(help="The logistic model of being missing, outright: a=0.5,b=-1.")
    ] = None,
    intercept: Annotated[float | None, Option(help="Of that model, in place of --share.")] = None,
    **options: Any,
) -> None:
    """Remove cells from a table by design, and print it as CSV or write it."""
    design = {"share": share, "mechanism": mechanism, "columns": columns, "type": type, "by": by}
    require_safe_outputs(options, [file], latex=False)
    raw = read_cells(file, options)
    table = raw.typed(declarations(options, raw.cells))
    with collected_warnings() as messages:
        result = call(
            muq.ampute,
            table,
            options | design,
            column_share=column_share,
            cluster=cluster,
            strength=strength,
            intercept=intercept,
            coefficients=weighted(coefficients, table, "--coefficients") if coefficients else None,
            drivers=weighted(drivers, table, "--drivers", "1") if drivers else None,
            patterns=[names([one], table) for one in pattern] if pattern else None,
            frequencies=frequency or None,
            weights=[weighted([one], table, "--weights", "1") for one in weights]
            if weights
            else None,
        )
    warn(messages)
    print(*result.attrs["notes"], sep="\n", file=sys.stderr)
    out, removed = options["out"], result.isna().to_numpy() & table.notna().to_numpy()
    if raw.separator and (out is None or out.suffix.lower() in (".csv", ".tsv")):
        # From text to text, a cell that stays keeps its spelling.
        emit(raw.cells.mask(removed), out, "," if raw.separator == " " else raw.separator)
    else:
        emit(result, out)
    conclude(messages, {}, options, sys.stderr)


@o.takes({"out"})
def dataset(
    name: Annotated[
        str,
        Argument(help="airquality, ozone, masked_ozone, boston, pima, warpbreaks, lung, brandsma."),
    ],
    **options: Any,
) -> None:
    """Print one of the shipped tables as CSV, or write it."""
    require_choice("dataset", name, [*muq.datasets.RESPONSES, "masked_ozone"])
    emit(getattr(muq.datasets, name)(), options["out"])
