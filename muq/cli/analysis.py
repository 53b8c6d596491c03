"""Commands for a user's own table."""

import inspect
import sys
from collections.abc import Callable
from json import dumps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import muq
from muq.cli import options as o
from muq.cli.running import (
    Options,
    call,
    emit,
    named,
    names,
    read,
    require_safe_outputs,
    show,
    warn,
)
from muq.exceptions import MuqError, collected_warnings, in_file, require_choice
from muq.files import json_ready


def _open(options: Options, *, latex: bool = False) -> Any:
    require_safe_outputs(options, latex=latex)
    return read(options["file"], options)


def _select(table: Any, options: Options) -> Any:
    groups = {}
    for name, members in named(options["group"], table):
        terms = names([members], table)
        groups[name or " + ".join(terms)] = terms
    if not (options["response"] or options["formula"]):
        raise MuqError("Name the column to explain with --response, or give a --formula.")
    return call(muq.select, table, options, groups=groups)


def select(
    file: o.File,
    response: o.Response = None,
    formula: o.Formula = None,
    covariates: o.Covariates = None,
    exclude: o.Exclude = None,
    always: o.Always = None,
    auxiliary: o.Auxiliary = None,
    categorical: o.Categorical = None,
    group: o.Group = None,
    method: o.Method = "joint",
    g: o.G = "1",
    model_prior: o.ModelPrior = "scott-berger",
    covariate_prior: o.CovariatePrior = "reference",
    seed: o.Seed = 1,
    target_error: o.TargetError = None,
    max_sweeps: o.MaxSweeps = None,
    chains: o.Chains = None,
    draws: o.Draws = None,
    burn_in: o.BurnIn = None,
    search: o.Search = None,
    threads: o.Threads = None,
    na: o.Na = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    top: o.Top = None,
    level: o.Level = 0.95,
    json: o.Json = False,
    report: o.Report = None,
    out: o.Out = None,
) -> None:
    """Find which covariates matter."""
    options = dict(locals())
    show(_select(_open(options, latex=True), options), options)


def _with_options_of_select(command: Callable[..., None]) -> Callable[..., None]:
    own = list(inspect.signature(command).parameters.values())[:-1]
    shared = list(inspect.signature(select).parameters.values())[1:]
    command.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    command.__annotations__ = {one.name: one.annotation for one in (*own, *shared)}
    return command


@_with_options_of_select
def predict(
    file: o.File,
    new: Annotated[Path, Argument(help="The rows to predict; they may have holes.")],
    **options: Any,
) -> None:
    """Fit FILE as `select` does, and predict the response at each row of NEW."""
    options |= {"file": file, "new": new}
    table, rows = _open(options), read(new, options | {"sheet": None})
    result = _select(table, options)
    with collected_warnings() as messages:
        predictions = result.predict(rows).rename_axis(rows.index.name or "row").reset_index()
    messages = [*result.warnings, *messages]
    warn(messages)
    if options["json"]:
        print(
            dumps(
                result.to_dict()
                | {"warnings": messages, "predictions": json_ready(predictions.to_dict("records"))},
                indent=1,
            )
        )
    else:
        print(
            *(
                f"Note: {note}"
                for note in [*result.notes, *(f"{new}: {note}" for note in rows.attrs["notes"])]
            ),
            sep="\n",
            file=sys.stderr,
        )
    if options["out"] or not options["json"]:
        emit(predictions, options["out"])
    if options["report"]:
        result.report(options["report"])


def compare(
    file: o.File,
    model: Annotated[
        list[str],
        Option(
            help="A formula, or a,b,c with --response; 1 is the null. Put name= before it to name "
            "it. Repeat for each model."
        ),
    ],
    response: o.Response = None,
    exclude: o.Exclude = None,
    always: o.Always = None,
    auxiliary: o.Auxiliary = None,
    categorical: o.Categorical = None,
    method: o.Method = "joint",
    g: o.G = "1",
    model_prior: o.ModelPrior = "uniform",
    covariate_prior: o.CovariatePrior = "reference",
    seed: o.Seed = 1,
    draws: o.Draws = None,
    burn_in: o.BurnIn = None,
    threads: o.Threads = None,
    na: o.Na = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    level: o.Level = 0.95,
    json: o.Json = False,
    report: o.Report = None,
    out: o.Out = None,
) -> None:
    """Compare named models. Unless --auxiliary is given, all other columns help to impute."""
    options = dict(locals())
    table, models = _open(options, latex=True), {}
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

    from muq.data.delimited import read_rows

    with in_file(path):
        try:
            return np.array(
                [[float(cell.replace(",", ".")) for cell in cells] for cells in read_rows(path)]
            ).squeeze()
        except ValueError:
            raise MuqError("Ψ must be rows of numbers, all equally long, with no header.") from None


def compare_errors(
    file: o.File,
    response: o.Response = None,
    formula: o.Formula = None,
    covariates: o.Covariates = None,
    exclude: o.Exclude = None,
    auxiliary: o.Auxiliary = None,
    categorical: o.Categorical = None,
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
    method: Annotated[str, Option(help="joint, imputed or deletion.")] = "joint",
    covariate_prior: o.CovariatePrior = "reference",
    seed: o.Seed = 1,
    target_error: o.TargetError = None,
    max_sweeps: o.MaxSweeps = None,
    draws: o.Draws = None,
    burn_in: o.BurnIn = None,
    na: o.Na = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    json: o.Json = False,
    report: o.Report = None,
) -> None:
    """Weigh an error distribution against normal errors of constant variance."""
    options = dict(locals())
    if psi and psi_file:
        raise MuqError("Give either --psi or --psi-file.")
    show(
        call(
            muq.compare_errors,
            _open(options),
            options,
            psi=_read_matrix(psi_file) if psi_file else psi,
        ),
        options,
    )


def _weighted(values: list[str], table: Any) -> dict[str, float]:
    try:
        return {
            name or text: float(text) if name else 1.0
            for name, text in named(names(values, table), table)
        }
    except ValueError:
        raise MuqError(f"Cannot use the drivers {values}. Write them as a,b or a=2,b=-1.") from None


def ampute(
    file: o.File,
    share: Annotated[
        float, Option(help="The share to remove of each column or, by pattern, of the rows.")
    ],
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
    seed: o.Seed = 1,
    na: o.Na = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    out: o.Out = None,
) -> None:
    """Remove cells from a table by design, and print it as CSV or write it."""
    options = dict(locals())
    table = _open(options)
    with collected_warnings() as messages:
        result = call(
            muq.ampute,
            table,
            options,
            drivers=_weighted(drivers, table) if drivers else None,
            patterns=[names([one], table) for one in pattern] if pattern else None,
            frequencies=frequency or None,
            weights=[_weighted([one], table) for one in weights] if weights else None,
        )
    warn(messages)
    emit(result, out)
    removed = result.isna().to_numpy() & table.notna().to_numpy()
    print(
        *table.attrs["notes"],
        f"Removed {removed.sum():,} cells from {removed.any(axis=1).mean():.1%} of the rows.",
        file=sys.stderr,
    )


def dataset(
    name: Annotated[str, Argument(help="airquality, ozone, masked_ozone or boston.")],
    out: o.Out = None,
) -> None:
    """Print one of the shipped tables as CSV, or write it."""
    require_choice("dataset", name, [*muq.datasets.RESPONSES, "masked_ozone"])
    emit(getattr(muq.datasets, name)(), out)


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
