"""Commands that analyse a user's own table."""

import re
import sys
from json import dumps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import muq
from muq.analysis.options import TAKES
from muq.cli import options as o
from muq.cli.running import (
    Flags,
    call,
    conclude,
    declarations,
    emit,
    keep,
    named,
    names,
    number_list,
    open_table,
    read_cells,
    require_safe_outputs,
    show,
    warn,
)
from muq.exceptions import MuqError, collected_warnings, in_file
from muq.files import FIT_SUFFIX, json_ready

_OF_THE_FIT = {"method", "saw_response", "draws", "search", "top", "bayes_factors"}


def _select(table: Any, options: Flags, function: Any = None, **more: Any) -> Any:
    if not (options["response"] or options["formula"]):
        raise MuqError("Name the column to explain with --response, or give a --formula.")
    return call(function or muq.select, table, options, muq.select, **more)


def _opened(file: Path, options: Flags, *others: Path, latex: bool = False) -> Any:
    """A table, or a saved fit. With the latter, options of reading are for the `others`."""
    if file.suffix.lower() != FIT_SUFFIX:
        return open_table(file, options, *others, latex=latex)
    require_safe_outputs(options, [file, *others], latex=latex)
    for name in sorted(o.ALL - o.OF_OUTPUT - (o.OF_READING if others else set())):
        if options.get(name) not in (None, []):
            raise MuqError(
                f"{file} is fitted already, so --{name.replace('_', '-')} cannot apply. Leave it "
                "out, or give the table to fit it anew."
            )
    options["context"] = None  # no command on this file could follow a remedy
    return muq.load(file)


def _fitted(opened: Any, options: Flags, **more: Any) -> Any:
    return opened if isinstance(opened, muq.Selection) else _select(opened, options, **more)


@o.takes(o.OF_READING | {"json", "strict"})
def describe(file: o.File, **options: Any) -> None:
    """Show the table as it is understood, with its missing cells and everything suspicious."""
    show(muq.describe(open_table(file, options)), options)


@o.takes(o.ALL)
def select(file: o.File, **options: Any) -> None:
    """Find which covariates matter. A saved fit (.muq) is shown again."""
    show(_fitted(_opened(file, options, latex=True), options), options)


@o.takes(o.ALL)
def predict(
    file: o.File,
    new: Annotated[Path, Argument(help="The rows to predict; they may be incomplete.")],
    times: Annotated[
        o.List, Option(help="For a Cox model: the times to survive, as 180,365.")
    ] = None,
    unseen: Annotated[
        str, Option(help="A level that the fit has not seen is an error, or missing.")
    ] = "error",
    **options: Any,
) -> None:
    """Fit FILE as `select` does, or load a saved fit, and predict each row of NEW."""
    from muq.analysis.new_rows import declarations_for_new_rows
    from muq.results.output import warning_fields

    opened, at = _opened(file, options, new), number_list(times, "--times")
    # Any layout was given for the table that is fitted.
    layout = () if isinstance(opened, muq.Selection) else ("sheet", "header", "skip", "footer")
    cells = read_cells(new, options | dict.fromkeys(layout))
    result = _fitted(opened, options)
    na = declarations(options, result.problem.frame).na
    rows = cells.typed(declarations_for_new_rows(result.problem, na))
    with collected_warnings() as messages:
        predictions = (
            result.predict(rows, times=at, unseen=unseen)
            .rename_axis(rows.index.name or "row")
            .reset_index()
        )
    # Their remedies would be applied to the fit too, and not only to the new rows.
    messages = [*result.warnings, *(one.replaced(remedy=None) for one in messages)]
    warn(messages)
    keep(result, options)
    if options["json"]:
        records = {"predictions": json_ready(predictions.to_dict("records"))}
        print(dumps(result.to_dict() | warning_fields(messages) | records, indent=1))
    else:
        for note in [*result.notes, *(f"{new}: {note}" for note in rows.attrs["notes"])]:
            print(f"Note: {note}", file=sys.stderr)
    if options["out"] or not options["json"]:
        emit(predictions, options["out"])
    conclude(messages, result.remedy, options, sys.stderr)


@o.takes(o.ALL - _OF_THE_FIT - {"save"})
def sensitivity(
    file: o.File,
    column: Annotated[
        str | None, Option(help="The numeric covariate whose missing cells to shift.")
    ] = None,
    shifts: Annotated[
        o.List, Option(help="In its own units, as --shifts=-2,-1,1,2. By default ± 2 deviations.")
    ] = None,
    **options: Any,
) -> None:
    """Shift a column's missing cells, and find where the selection tips."""
    table, wanted = open_table(file, options, latex=True), number_list(shifts, "--shifts")
    show(_select(table, options, muq.sensitivity, column=column, shifts=wanted), options)


@o.takes(o.ALL - _OF_THE_FIT - {"json", "level"})
def impute(
    file: o.File,
    tables: Annotated[int, Option(min=1, help="How many completed tables.")] = 20,
    **options: Any,
) -> None:
    """Fit FILE as `select` does, or load a saved fit, and give completed tables, stacked."""
    from muq.analysis.remedies import merged

    result = _fitted(_opened(file, options), options, bayes_factors=False)
    with collected_warnings() as messages:
        stack = result.completed_long(tables)
    warn([*result.warnings, *messages])
    keep(result, options)
    emit(stack, options["out"])
    conclude([*result.warnings, *messages], result.remedy | merged(messages), options, sys.stderr)


@o.takes(TAKES["compare"] | o.OF_FILES)
def compare(
    file: o.File,
    model: Annotated[
        list[str],
        Option(
            help="A formula, or a,b,c with --response; 1 is the null. Put name= before it to name "
            "it. Repeat for each model."
        ),
    ],
    **options: Any,
) -> None:
    """Compare named models. Unless --auxiliary is given, all other columns help to impute."""
    table, models = open_table(file, options, latex=True), {}
    for name, text in named(model, table):
        listed = names([text], table)
        is_list = all(term in table for term in listed) or (len(listed) > 1 and "~" not in text)
        if (name or text) in models:
            raise MuqError(
                f"Two models are called '{name or text}'. Give each once, with its own name."
            )
        models[name or text] = listed if is_list else text
    show(call(muq.compare, table, options, models=models), options)


def _read_matrix(path: Path) -> Any:
    import numpy as np

    from muq.inference.error_models.distributions import (
        MOST_CORRELATED_ROWS,
        TOO_MANY_CORRELATED_ROWS,
    )
    from muq.reading.delimited import read_rows, read_text

    with in_file(path):
        first, _, rest = read_text(path).strip().partition("\n")
        if min(rest.count("\n") + 1, len(re.split(r"[,;\s]+", first))) > MOST_CORRELATED_ROWS:
            raise MuqError(TOO_MANY_CORRELATED_ROWS)
        try:
            return np.array(
                [[float(cell.replace(",", ".")) for cell in cells] for cells in read_rows(path)]
            ).squeeze()
        except ValueError:
            raise MuqError("Ψ must be rows of numbers, all equally long, with no header.") from None


@o.takes(TAKES["compare_errors"] | o.OF_FILES - {"out", "save"})
def compare_errors(
    file: o.File,
    psi: Annotated[
        str | None,
        Option(
            help="Error variances are proportional to this column or expression, as in "
            "'sqrt(abs(TV))'."
        ),
    ] = None,
    psi_file: Annotated[
        Path | None, Option(help="The whole error covariance: a CSV of numbers with no header.")
    ] = None,
    df: Annotated[
        float | None, Option(help="Errors are independent Student-t with these degrees of freedom.")
    ] = None,
    null_psi: Annotated[str | None, Option(help="As --psi, for the null.")] = None,
    null_df: Annotated[float | None, Option(help="As --df, for the null.")] = None,
    **options: Any,
) -> None:
    """Weigh an error distribution against normal errors of constant variance."""
    if psi and psi_file:
        raise MuqError("Give either --psi or --psi-file.")
    show(
        call(
            muq.compare_errors,
            open_table(file, options, psi_file),
            options,
            df=df,
            null_psi=null_psi,
            null_df=null_df,
            psi=_read_matrix(psi_file) if psi_file else psi,
        ),
        options,
    )


def app(
    port: Annotated[int, Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 8000,
    browser: Annotated[bool, Option(help="Open a browser.")] = True,
) -> None:
    """Analyse a table in the browser, on this computer only."""
    try:
        from muq.app import serve
    except ModuleNotFoundError as error:
        raise MuqError(
            f"The app needs {error.name}. Install muq with its extra 'app': pip install '.[app]' "
            "in a clone."
        ) from None
    serve(port, browser)
