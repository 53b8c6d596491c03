"""From a command's options to a call of the library, and from its result to the terminal."""

import csv
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations
from pathlib import Path
from typing import Any, TextIO

from typer import Exit

from muq.cli.options import OF_READING, next_command
from muq.cli.progress import ProgressPrinter
from muq.exceptions import MuqError
from muq.files import FIT_SUFFIX

Flags = dict[str, Any]
_LISTS = ("covariates", "exclude", "always", "auxiliary", "variance", "columns")


def _lines(values: list[str] | None) -> list[int] | None:
    parts = [
        re.fullmatch(r"(\d{1,7})(?:-(\d{1,7}))?", p.strip())
        for v in values or []
        for p in v.split(",")
    ]
    if not all(parts):
        raise MuqError("Write --skip as line numbers, such as 2,3 or 2-5.")
    return (
        [n for p in parts if p for n in range(int(p[1]), int(p[2] or p[1]) + 1)] if values else None
    )


def read_cells(path: Path, options: Flags) -> Any:
    from muq.reading.formats import read_raw

    keys = ("sheet", "encoding", "separator", "decimal", "header", "footer")
    return read_raw(
        path, skip=_lines(options.get("skip")), **{key: options.get(key) for key in keys}
    )


def declarations(options: Flags, cells: Any) -> Any:
    from muq.reading.cells import is_number
    from muq.reading.declarations import Declarations

    # -999,-99 lists two codes, whereas -99,5 and 1,234 are each one number.
    na = [
        part
        for value in options.get("na") or []
        for part in dict.fromkeys(
            [value] if is_number(value) or "=" in value else [value, *value.split(",")]
        )
    ]
    levels = dict(named(options.get("levels"), cells))
    if None in levels:
        raise MuqError("Write --levels as column=level,level, such as g=low,mid,high.")
    return Declarations(
        na,
        options.get("not_na") or (),
        names(options.get("numeric") or [], cells),
        names(options.get("categorical") or [], cells),
        {
            str(name): next(csv.reader([text], skipinitialspace=True))
            for name, text in levels.items()
        },
    )


def read(path: Path, options: Flags) -> Any:
    raw = read_cells(path, options)
    return raw.typed(declarations(options, raw.cells))


def names(values: list[str], table: Any) -> list[str]:
    from muq.reading.declarations import split_names

    return split_names(values, table)


def named(values: list[str] | None, table: Any) -> Iterator[tuple[str | None, str]]:
    """Split each `name=value`."""
    for value in values or []:
        name, equals, rest = value.partition("=")
        yield (
            (name.strip(), rest)
            if equals and value not in table and not re.search("[`~]", name)
            else (None, value)
        )


def require_safe_outputs(options: Flags, files: list[Path | None], *, latex: bool) -> None:
    """Check the outputs before the work begins, and never write over an input."""
    inputs = [path for path in files if path and path.exists()]
    outputs = {key: Path(options[key]) for key in ("out", "report", "save") if options.get(key)}
    if options.get("save") and Path(options["save"]).suffix.lower() != FIT_SUFFIX:
        raise MuqError(f"--save names {options['save']}. Give a name that ends in {FIT_SUFFIX}.")
    for (key, path), (other, second) in combinations(outputs.items(), 2):
        if os.path.realpath(path) == os.path.realpath(second):
            raise MuqError(f"--{key} and --{other} both name {path}. Give each its own file.")
    for path in outputs.values():
        if path.exists() and any(path.samefile(other) for other in inputs):
            raise MuqError(
                f"{path} is an input, and writing would destroy it. Choose another name."
            )
    if options.get("out") and not (latex and Path(options["out"]).suffix == ".tex"):
        from muq.reading.writing import require_table_suffix

        require_table_suffix(options["out"])


def open_table(file: Path, options: Flags, *others: Path | None, latex: bool = False) -> Any:
    require_safe_outputs(options, [file, *others], latex=latex)
    return read(file, options)


def weighted(values: list[str], table: Any, flag: str, default: str = "") -> dict[str, float]:
    """From a=2,b=-1. A name alone gets the `default`, if there is one."""
    try:
        pairs = named(names(values, table), table)
        return {name or text: float(text if name else default) for name, text in pairs}
    except ValueError:
        raise MuqError(f"Cannot use {flag} {','.join(values)}. Write it as a=0.5,b=0.2.") from None


def number_list(values: list[str] | None, flag: str) -> list[float] | None:
    try:
        return [float(part) for value in values for part in value.split(",")] if values else None
    except ValueError:
        raise MuqError(
            f"Cannot use {flag} {','.join(values or [])}. Write numbers, as in 1,2.5,4."
        ) from None


def call(
    function: Callable[..., Any], table: Any, options: Flags, like: Any = None, **more: Any
) -> Any:
    """Pass on each option that was given and that the function, or one `like` it, takes."""
    takes = inspect.signature(like or function).parameters.keys() - OF_READING
    given = {key: value for key, value in options.items() if key in takes and value is not None}
    given |= {key: names(given[key], table) for key in _LISTS if key in given}
    if "impute_as" in given:
        pairs = list(named(names(given["impute_as"], table), table))
        if not all(name for name, _ in pairs):
            raise MuqError("Write --impute-as as column=kind, such as stage=ordered.")
        given["impute_as"] = {name: kind.strip() for name, kind in pairs}
    if "groups" in given:
        members = [(name, names([text], table)) for name, text in named(given["groups"], table)]
        given["groups"] = {name or " + ".join(terms): terms for name, terms in members}
    if "prior_inclusion" in given:
        given["prior_inclusion"] = weighted(given["prior_inclusion"], table, "--prior-inclusion")
    with ProgressPrinter() as progress:
        return function(
            table, **(given | more | ({"progress": progress} if "progress" in takes else {}))
        )


def keep(result: Any, options: Flags) -> None:
    if options.get("save"):
        result.save(options["save"])
    if options.get("report"):
        result.report(options["report"])


def show(result: Any, options: Flags) -> None:
    """A failure to print loses no file, and a failure to write one does not lose the printout."""
    try:
        print(result.to_json() if options["json"] else result, flush=True)
        if options["json"]:
            warn(result.warnings)
    finally:
        keep(result, options)
        if options.get("out"):
            result.save(options["out"])
    conclude(result.warnings, result.remedy, options, sys.stderr if options["json"] else sys.stdout)


def conclude(warnings: list[Any], remedy: dict[str, Any], options: Flags, stream: TextIO) -> None:
    """Once all is written: the command that follows the remedies, and the exit status."""
    if remedy and options["context"]:
        command = next_command(options["context"], remedy)
        print(f"\nIf the warnings' advice suits your data, run:\n{command}", file=stream)
    if any(one.code == "interrupted" for one in warnings):
        raise Exit(130)
    if warnings and options["strict"]:
        print(
            f"Error: There are {len(warnings)} warning(s), and --strict allows none.",
            file=sys.stderr,
        )
        raise Exit(3)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)


def emit(frame: Any, out: Path | None, separator: str = ",") -> None:
    """Write a table to a file, or print it as CSV."""
    from muq.reading.writing import to_csv, write_table

    if out:
        write_table(frame, out, separator)
    else:
        print(to_csv(frame, separator), end="", flush=True)
