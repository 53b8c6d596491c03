"""From a table and the options to a `Problem`, or to one message with every obstacle."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from muq.analysis.given_imputations import find_imputations, with_tables
from muq.analysis.inputs import source_of, typed, with_derived
from muq.analysis.options import DECLARATIONS, ROLES, Options
from muq.analysis.problem import Problem
from muq.design.derived import parse_definitions
from muq.design.formula import categorical_names
from muq.design.roles import build_design, parse_models
from muq.design.terms import Design, Term
from muq.exceptions import MuqError, listing, option
from muq.inference.methods import DEFAULT, METHODS, find_method
from muq.inference.model.regression import model_flags
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.prediction import tails
from muq.reading.declarations import Declarations, as_list
from muq.reading.kinds import TypedColumns
from muq.reading.messages import Messages
from muq.reading.repeats import repeated_rows

Models = Sequence[str | Sequence[str]]


def named_flags(models: Models, options: Options, columns: TypedColumns, design: Design) -> Array:
    """(model, candidate)"""
    fixed = [term.name for term in design.always]
    listed = [
        [name for name in (Term.of(p).name for p in model) if name not in fixed]
        for model in parse_models(models, options.response, list(columns))[1]
    ]
    return model_flags(listed, [term.name for term in design.candidates])


def _design(
    columns: TypedColumns,
    options: Options,
    models: Models | None,
    exclude: list[str],
    messages: Messages,
) -> Design:
    roles = options.of(*ROLES) | {"exclude": exclude}
    if models is not None:
        response, products = parse_models(models, options.response, list(columns))
        roles["parsed"] = response, list(dict.fromkeys(p for model in products for p in model))
    helps = options.function != "select" and options.saw_response is None
    helps &= METHODS[options.method].imputes
    design = build_design(columns, messages, others_help=helps, **roles)
    if options.errors:
        return design.with_all_in()
    if models is not None:
        named_flags(models, options, columns, design)
    elif not design.candidates:
        raise MuqError(
            "There is no candidate covariate. Name at least one that is not in every model."
        )
    return design


def _exclusion(names: list[str]) -> str:
    """A name with a comma or a bracket needs a flag of its own."""
    plain = [name for name in names if not set(name) & set(",()")]
    values = filter(None, [",".join(plain), *(name for name in names if name not in plain)])
    return " ".join(option("--exclude", value) for value in values)


def _together(obstacles: list[MuqError], names: list[str]) -> MuqError:
    lines = [line for error in obstacles for line in error.faults]
    head = f"{len(lines)} matters need a decision.\n" if len(lines) > 1 else ""
    body = "\n".join(f"- {line}" if head else line for line in lines)
    return type(obstacles[0])(
        f"{head}{body}\nTo go on without {'these columns' if len(names) > 1 else 'this column'}, "
        f"add exclude={names} in Python, or on the command line:\n{_exclusion(names)}"
    )


def _on_other_sheets(error: MuqError, table: Any) -> MuqError:
    for sheet, words in getattr(table, "attrs", {}).get("other_sheets", {}).items():
        if error.unknown in words:
            return MuqError(
                f"Unknown column '{error.unknown}'. The sheet {listing([sheet])} has it: pass "
                f"{option('--sheet', sheet)}"
            )
    return error


def prepare(table: Any, options: Options, models: Models | None = None) -> Problem:
    """Each obstacle blames some columns. They are left out in turn, to find the next one.

    So the advice at the end is known to work.
    """
    find_method(options.method, errors=options.errors)
    tails(options.level)
    given = find_imputations(table, options)
    if given:
        table, options = given.incomplete, replace(options, method=DEFAULT)
    formulas = [one for one in (options.formula, *(models or ())) if isinstance(one, str)]
    coded = [name for one in formulas for name in categorical_names(one)]
    columns, read = typed(table, Declarations(**options.of(*DECLARATIONS), coded=coded))
    read.warnings += repeated_rows(columns)
    derived = parse_definitions(options.derived, columns)
    columns = with_derived(columns, derived, read)
    exclude = as_list(options.exclude, columns)
    obstacles: list[MuqError] = []
    blamed: list[str] = []
    while True:
        messages = Messages(list(read.notes), list(read.warnings))
        try:
            design = _design(columns, options, models, [*exclude, *blamed], messages)
            problem = Problem.build(columns, design, derived, options, messages, source_of(table))
        except MuqError as error:
            fresh = [
                name
                for name in dict.fromkeys(error.blamed)
                if name in columns and name not in blamed
            ]
            if not fresh:
                raise _on_other_sheets((obstacles or [error])[0], table) from None
            obstacles.append(error)
            blamed += fresh
            continue
        if obstacles:
            raise _together(obstacles, blamed)
        return with_tables(problem, given) if given else problem
