"""The tables that a config lays out for itself: any measures, by any rows and columns."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from muq.exceptions import require_choice
from muq.report.mathematics import marked
from muq.report.study.labels import Labeller, capital, counted, listed
from muq.report.study.tables import ERRORS, any_number, cell, explain_counts, with_count
from muq.report.tables import TextTable
from muq.study.config.output_files import TableFile
from muq.study.generating.dataset import INTERCEPT
from muq.study.summaries.measures import RETURNED, Requirement, measure, of_numbers
from muq.study.summaries.summary import COUNT, Summary

_MEASURE = " measure"  # no factor can have this name


def _records(summary: Summary, file: TableFile) -> Iterator[dict[str, Any]]:
    """One for each number. A measure of all terms together has the term ""."""
    table, block, about = file.table, summary.first, summary.about
    by_term = table.terms or "term" in (*table.rows, *table.columns)
    for name in table.measures or []:
        one, terms = measure(name), [""]
        if name.startswith(RETURNED):
            require_choice(f"number for the table {file.name}", name, of_numbers(about.numbers))
        value, error = summary.of(name)
        count = summary.count(name)
        if one.needs is Requirement.COEFFICIENTS:
            terms = about.coefficients
        elif by_term and one.parts(block)[0].ndim == 4:
            value, error = one.of_block(block)
            count = one.count(block)
            terms = about.terms
        value, error, count = np.atleast_3d(value, error, count)
        wanted = table.terms or [term for term in terms if term != INTERCEPT]
        for s, method, (t, term) in itertools.product(
            block.scenarios(table.where), file.methods, enumerate(terms)
        ):
            own, at = about.scenarios[s], (s, block.method(method), t)
            if not term or (term in wanted and term in (*own.terms, *own.coefficients)):
                keys = own.factors | {"term": term, "method": method, _MEASURE: name}
                yield keys | {"value": value[at], "mcse": error[at], COUNT: count[at]}


def measure_table(
    summary: Summary, file: TableFile, labels: Labeller
) -> tuple[pd.DataFrame, TextTable]:
    """The numbers under the config's names, and the table to read."""
    table, about, records = file.table, summary.about, list(_records(summary, file))
    assert isinstance(table.digits, dict) and table.measures
    digits, terms = table.digits, table.terms or about.coefficients or about.terms
    order: dict[str, list[Any]] = about.grid | {"term": [*terms, *about.terms, ""]}
    order |= {"method": file.methods, _MEASURE: table.measures}
    rows, columns = (
        [_MEASURE if name == "measure" else name for name in names]
        for names in (table.rows, table.columns)
    )
    levels = {name: {one[name] for one in records} for name in order}
    free = [name for name in order if name not in (*rows, *columns)]
    rows += [name for name in free if len(levels[name]) > 1 or name == "method"]
    fixed = {name: one for name in free if name not in rows for one in levels[name] if one != ""}

    def keys(names: list[str]) -> list[tuple[Any, ...]]:
        found = {tuple(one[name] for name in names) for one in records}
        return sorted(found, key=lambda key: list(map(list.index, map(order.get, names), key)))  # type: ignore[arg-type]

    def word(name: str, level: Any) -> str:
        if name == _MEASURE:
            return labels.measure(level)
        return labels.value(name, level) or "all terms"

    def heading(name: str, level: Any) -> str:
        return labels.describe({name: level}) if name in about.grid else word(name, level)

    def text(one: dict[str, Any] | None) -> str:
        if one is None:
            return "–"
        decimals = digits.get(one[_MEASURE], measure(one[_MEASURE]).digits)
        value = one["value"]
        shown = cell(value, one["mcse"], decimals) if table.errors else any_number(value, decimals)
        return with_count(shown, one[COUNT], about.replicates)

    found = {tuple(one[name] for name in (*rows, *columns)): one for one in records}
    down, across = keys(rows), keys(columns)
    grid = [[found.get((*row, *column)) for column in across] for row in down]
    frame = pd.DataFrame(down, columns=[name.strip() for name in rows])
    names = [
        ":".join(f"{n}={v}" if n in about.grid else v for n, v in zip(columns, key, strict=True))
        for key in across
    ]
    numbers = {}
    for parts in ({"value": "", "mcse": "_mcse"}, {COUNT: COUNT}):  # the counts come last
        for name, cells in zip(names, zip(*grid, strict=True), strict=True):
            for part, suffix in parts.items():
                numbers[name + suffix] = [record[part] if record else np.nan for record in cells]
    titles = [list(map(heading, columns, key)) or ["value"] for key in across]
    if len(columns) > 1 and columns[-1] == _MEASURE and len(table.measures) == 1:
        titles = [one[:-1] for one in titles]  # the caption names it
    above = itertools.groupby([*[""] * len(rows), *(", ".join(one[:-1]) for one in titles)])
    spans = [(title, len(list(run))) for title, run in above]
    caption = [
        marked(table.caption),
        capital(listed(map(labels.measure, table.measures)))
        + (f" ({labels.describe(fixed)})" if fixed else "")
        + f", over {counted(about.replicates, 'replicate')}.",
        ERRORS if table.errors else "",
    ]
    layout = TextTable(
        " ".join(filter(None, caption)),
        [*(labels.factor(name.strip()) or name for name in rows), *(one[-1] for one in titles)],
        [[*map(word, rows, key), *map(text, line)] for key, line in zip(down, grid, strict=True)],
        len(rows),
        spans if len(spans) > 1 else [],
    )
    return pd.concat([frame, pd.DataFrame(numbers)], axis=1), explain_counts(layout)
