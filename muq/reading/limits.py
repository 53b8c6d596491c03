"""The largest tables that muq accepts."""

from muq.exceptions import MuqError

MOST_BYTES = 500_000_000
MOST_ROWS = 2_000_000
MOST_COLUMNS = 2_000  # in a file
MOST_CELLS = 30_000_000
MOST_MODEL_COLUMNS = 300  # in an analysis, counting each level of a categorical covariate
MOST_LEVELS = 50


def require_size(rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > limit:
            raise MuqError(
                f"The table has {count:,} {what}, and the limit is {limit:,}. "
                "Keep only the columns that you need, or a sample of the rows."
            )


def require_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise MuqError(
            f"The file holds {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:,.0f} MB. "
            "Keep only the columns that you need, or a sample of the rows."
        )
