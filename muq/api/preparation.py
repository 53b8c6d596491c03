"""From a public function's arguments to a `Problem`, or to one message with every obstacle."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from muq.api.given_imputations import find_imputations, with_tables
from muq.api.inputs import source_of, typed, with_derived
from muq.api.problem import Problem
from muq.api.request import Request
from muq.design.derived import parse_definitions
from muq.design.formula import categorical_names
from muq.design.terms import Design
from muq.exceptions import MuqError, listing, option
from muq.inference.methods import DEFAULT
from muq.reading.declarations import Declarations, as_list
from muq.reading.kinds import TypedColumns
from muq.reading.remarks import Remarks
from muq.reading.repeats import repeated_rows

# From the columns, and those of them to leave out.
Designer = Callable[[TypedColumns, Remarks, list[str]], Design]


def _exclusion(names: list[str]) -> str:
    """A name with a comma or a bracket needs a flag of its own."""
    plain = [name for name in names if not set(name) & set(",()")]
    values = [*[",".join(plain)] * bool(plain), *(name for name in names if name not in plain)]
    return " ".join(option("--exclude", value) for value in values)


def _together(obstacles: list[MuqError], names: list[str]) -> MuqError:
    lines = [line for error in obstacles for line in str(error).split("\n")]
    head = f"{len(lines)} matters need a decision.\n" * (len(lines) > 1)
    body = "\n".join(f"- {line}" if head else line for line in lines)
    return type(obstacles[0])(
        f"{head}{body}\nTo go on without {'these columns' if len(names) > 1 else 'this column'}, "
        f"add exclude={names} in Python, or on the command line:\n{_exclusion(names)}"
    )


def _on_other_sheets(error: MuqError, table: Any) -> MuqError:
    for sheet, words in getattr(table, "attrs", {}).get("other_sheets", {}).items():
        if "Unknown" in str(error) and str(error).split("'")[1] in words:
            said = str(error).partition("'. ")[0]
            return MuqError(
                f"{said}'. The sheet {listing([sheet])} has it: pass {option('--sheet', sheet)}"
            )
    return error


def prepare(
    arguments: Mapping[str, Any], request: Request, designer: Designer, formulas: list[Any]
) -> Problem:
    """Each obstacle blames some columns. They are left out in turn, to find the next one.

    So the advice at the end is known to work. `formulas` may name columns inside C().
    """
    given = find_imputations(arguments["table"], request)
    table = given.incomplete if given else arguments["table"]
    if given:
        request = replace(request, method=DEFAULT, may_be_wide="max_terms" in arguments)
    declarations = Declarations(
        **{key: arguments[key] for key in ("na", "not_na", "numeric", "categorical", "levels")},
        coded=[name for one in formulas if isinstance(one, str) for name in categorical_names(one)],
    )
    columns, read = typed(table, declarations)
    read.warnings += repeated_rows(columns)
    derived = parse_definitions(arguments["derived"], columns)
    columns = with_derived(columns, derived, read)
    exclude = as_list(arguments["exclude"], columns)
    obstacles: list[MuqError] = []
    blamed: list[str] = []
    while True:
        remarks = Remarks(list(read.notes), list(read.warnings))
        try:
            design = designer(columns, remarks, [*exclude, *blamed])
            problem = Problem.build(columns, design, derived, request, remarks, source_of(table))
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
        return with_tables(problem, given, arguments["na"]) if given else problem
