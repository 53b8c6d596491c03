"""Show a table as it is understood, before any model is fitted."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from muq.api.inputs import source_of, typed
from muq.api.results.result import JSON_FORMAT_VERSION
from muq.design.roles import left_out
from muq.exceptions import in_file, listing
from muq.files import json_ready
from muq.inference.arrays import distinct_rows
from muq.reading.columns import Column, Kind
from muq.reading.declarations import ByColumn, Declarations, Levels, Names
from muq.reading.repeats import repeated_rows
from muq.reading.suspects import doubtful_kind, suspicious_values
from muq.report.tables import TextTable, for_console, with_remarks

_PATTERNS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """Print it. `columns` has a row for each column, and `patterns` one for each set of holes."""

    n_rows: int
    columns: pd.DataFrame
    patterns: pd.DataFrame
    notes: list[str]
    warnings: list[str]

    def summary(self) -> str:
        """The text that `print` shows."""
        complete = self.patterns["rows"][self.patterns["missing"].map(len) == 0].sum()
        rows = [
            [
                str(name),
                r["kind"],
                r["values"],
                "yes" if r["used"] else "no",
                f"{r['missing']:,}",
                f"{r['distinct']:,}",
            ]
            for name, r in self.columns.iterrows()
        ]
        header = [
            "column",
            "read as",
            "values (the base level first)",
            "used",
            "missing",
            "distinct",
        ]
        tables = [TextTable("Columns", header, rows, 4)]
        holed = self.patterns[self.patterns["missing"].map(len) > 0]
        if len(holed):
            lines = [
                [listing(r["missing"], 6), f"{r['rows']:,}"]
                for _, r in holed[:_PATTERNS].iterrows()
            ]
            caption = f"The commonest of {len(holed):,} pattern(s) of holes"
            tables.append(TextTable(caption, ["missing together", "rows"], lines))
        head = f"{self.n_rows:,} rows ({complete:,} complete) and {len(self.columns)} columns."
        return with_remarks([head, *(table.text() for table in tables)], self.notes, self.warnings)

    def __repr__(self) -> str:
        return for_console(self.summary())

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        fields = {
            "format_version": JSON_FORMAT_VERSION,
            "n_rows": self.n_rows,
            "columns": self.columns.to_dict("index"),
            "patterns": self.patterns.to_dict("records"),
            "notes": self.notes,
            "warnings": self.warnings,
        }
        return json_ready(fields)

    def to_json(self) -> str:
        """The text that `--json` prints."""
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)


def _values(column: Column) -> str:
    seen = column.values[~column.missing]
    if column.labels is None and column.kind != Kind.CATEGORICAL:
        return f"{seen.min():.6g} to {seen.max():.6g}" if len(seen) else ""
    return listing((label[:20] for label in column.levels), 4)


def _suspicions(column: Column) -> list[str]:
    if column.fault:
        return [column.fault]
    if column.kind.unusable:
        return [left_out(column)]
    infinite = [
        f"Column '{column.name}' is infinite on {column.where(int(row))}. Correct the cell."
        for row in np.flatnonzero(np.isinf(column.values))[:1]
    ]
    return [*infinite, *suspicious_values(column), *doubtful_kind(column)]


def describe(
    table: pd.DataFrame,
    *,
    na: ByColumn = (),
    not_na: ByColumn = (),
    numeric: Names = None,
    categorical: Names = None,
    levels: Levels = None,
) -> Description:
    """Each column's kind, values and holes, and everything that looks suspicious.

    The parameters are those of `select`.

    Examples
    --------
    >>> import muq
    >>> muq.describe(muq.datasets.airquality()).columns["missing"].tolist()
    [37, 7, 0, 0, 0, 0]
    """
    with in_file(source_of(table)):
        found, remarks = typed(table, Declarations(na, not_na, numeric, categorical, levels))
    remarks.warnings += repeated_rows(found)
    every = list(found.values())
    columns = pd.DataFrame(
        [
            (
                c.kind.value,
                not (c.kind.unusable or c.fault),
                int(c.missing.sum()),
                len(c.levels),
                _values(c),
            )
            for c in every
        ],
        pd.Index(list(found), name="column"),
        ["kind", "used", "missing", "distinct", "values"],
    )
    missing = found.frame.isna().to_numpy()
    first, which = distinct_rows(missing)
    patterns = pd.DataFrame(
        {
            "missing": [list(columns.index[row]) for row in missing[first]],
            "rows": np.bincount(which),
        }
    ).sort_values("rows", ascending=False, kind="stable", ignore_index=True)
    warnings = [*remarks.warnings, *(line for column in every for line in _suspicions(column))]
    return Description(len(missing), columns, patterns, remarks.notes, warnings)
