"""Read an experiment's results back as dense arrays, a block of whole replicates at a time."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from muq.exceptions import MuqError
from muq.inference.methods import ORACLE
from muq.inference.numerics.arrays import Array
from muq.study.config.grid import matches
from muq.study.summaries.header import FORMAT_VERSION, Header
from muq.study.summaries.moments import Moments, mean_ignoring_nan, missing_where

_BLOCK_CELLS = 2_000_000
_BY_TERM = ("value", "value_second_seed", "in_best_model", "in_true_model")
_BY_COEFFICIENT = ("truth", "estimate", "se", "lower", "upper", "p_value")
_LATER = ("in_true_model", "p_value", "warning_texts")  # which files of earlier versions lack
_BY_DATASET = ("effective_draws", "warned", "missing_cells", "missing_rows")


def row_layout(about: Header, what: str) -> Array:
    """The rows (4, row) of one replicate, for its `terms` or `coefficients`.

    Each has a scenario, a method, and a place among the experiment's and among the scenario's.
    """
    position = {name: t for t, name in enumerate(getattr(about, what))}
    return np.array(
        [
            (s, m, position[name], own)
            for s, scenario in enumerate(about.scenarios)
            for m in range(len(about.methods))
            for own, name in enumerate(getattr(scenario, what))
        ]
    ).T


def beside(keys: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    """A table's columns. A factor that has a value's name becomes `factor_NAME`."""
    return {
        f"factor_{name}" if name in values else name: one for name, one in keys.items()
    } | values


@dataclass(frozen=True, eq=False)
class Block:
    """Arrays are (replicate, scenario, method[, term]), with NaN for a failure or no such term.

    The last axis of `coefficients` is the regression's column. Their `centre` is the mean of the
    estimates minus any truth, over the replicates of all blocks that have an interval.
    """

    about: Header
    columns: dict[str, Array]
    reasons: Counter[tuple[int, int, str]]  # by scenario, method and reason
    coefficients: dict[str, Array] = field(default_factory=dict)
    numbers: dict[str, Array] = field(default_factory=dict)
    warnings: Counter[tuple[int, int, str]] = field(default_factory=Counter)
    first_warnings: dict[int, str] = field(default_factory=dict)  # by method, with their numbers
    baseline: int = 0  # the method that the others' precision is relative to

    @property
    def value(self) -> Array:
        return self.columns["value"]

    @property
    def _if_selected(self) -> Array:
        return np.array([0.0 if one.selects else np.nan for one in self.about.scenarios])[
            :, None, None
        ]

    def _minus_oracle(self, values: Array) -> Array:
        """The oracle, if there is one, is the first method."""
        oracle = values[:, :, :1] if self.about.methods[0] == ORACLE else np.nan
        return values - (oracle + self._if_selected)

    @property
    def error(self) -> Array:
        return self._minus_oracle(self.value)

    @property
    def chosen(self) -> Array:
        """1 for a term of the median probability model."""
        return np.where(np.isnan(self.value), np.nan, self.value > self.about.threshold)

    @property
    def true(self) -> Array:
        """1 for a term of the true model."""
        return missing_where(self.columns["in_true_model"], self.value, self._if_selected)

    def given(self, true_terms: list[str], baseline: str | None) -> "Block":
        """With these in place of the generator's, if there are any."""
        stated = {"in_true_model": 1.0 * np.isin(self.about.terms, true_terms)}
        columns = self.columns | stated if true_terms else self.columns
        return replace(self, columns=columns, baseline=self.method(baseline) if baseline else 0)

    def with_truth_moved(self) -> list["Block"]:
        """Up and down by its own error, if it has one. That shows what it adds to a measure's."""
        about, known = self.about, self.coefficients
        errors = np.array(
            [
                [s.truth_errors.get(name, 0.0) for name in about.coefficients]
                for s in about.scenarios
            ]
        )
        steps = [sign * errors[:, None] for sign in (1, -1)] if errors.any() else []
        moved = ({"truth": known["truth"] + one, "centre": known["centre"] - one} for one in steps)
        return [replace(self, coefficients=known | one) for one in moved]

    @property
    def failed(self) -> Array:
        return np.asarray(np.isnan(self.value).all(axis=-1))

    def agreement(self, highest: bool = False) -> Array:
        """1 where the median (or highest) probability model is the oracle's, else 0."""
        chosen = self.columns["in_best_model"] if highest else self.chosen
        differing = mean_ignoring_nan(np.abs(self._minus_oracle(chosen)), -1)
        return np.where(np.isnan(differing), np.nan, differing == 0)

    def snr(self) -> Array:
        """The least probability of a true term over the greatest of a spurious one.

        It is infinite if only the latter is 0, and 0 whenever the former is.
        """
        least = np.fmin.reduce(np.where(self.true == 1, self.value, np.nan), axis=-1)
        greatest = np.fmax.reduce(np.where(self.true == 0, self.value, np.nan), axis=-1)
        with np.errstate(divide="ignore", over="ignore"):
            return least / np.where(least == 0, 1 + greatest, greatest)

    def scenarios(self, *selectors: dict[str, Any]) -> list[int]:
        return [
            s
            for s, scenario in enumerate(self.about.scenarios)
            if matches(scenario.factors, *selectors)
        ]

    def method(self, label: str) -> int:
        return self.about.methods.index(label)


@np.errstate(over="ignore", invalid="ignore")
def truth_error(block: Block, statistic: Callable[[Block], Array]) -> Array | float:
    """What the error of a simulated truth adds to that of a statistic, in quadrature."""
    moved = [statistic(one) for one in block.with_truth_moved()]
    return np.sqrt(((np.array(moved) - statistic(block)) ** 2).mean(axis=0)) if moved else 0.0


def _chunks(file: pq.ParquetFile, columns: list[str], size: int) -> Iterator[pa.Table]:
    held: list[pa.Table] = []
    for group in range(file.num_row_groups):
        held.append(file.read_row_group(group, columns, use_threads=False))
        while sum(map(len, held)) >= size:
            table = pa.concat_tables(held)
            yield table.slice(0, size)
            held = [table.slice(size)]
    if sum(map(len, held)):
        yield pa.concat_tables(held)


def _in_blocks(
    path: Path, columns: list[str], count: int, rows: int, about: Header
) -> Iterator[dict[str, Any]]:
    """Of `count` replicates, each of so many `rows`. Numbers come as (replicate, row)."""
    with _reading(path):
        file = pq.ParquetFile(path, pre_buffer=False)
        if file.metadata.num_rows != about.replicates * rows:
            raise OSError("rows are lacking")
        stored = [one for one in columns if one not in _LATER or one in file.schema_arrow.names]
        for table in _chunks(file, stored, count * rows):
            found = dict.fromkeys(columns, np.full((len(table) // rows, rows), np.nan))
            for name in stored:
                column = table[name]
                text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
                found[name] = (
                    column if text else column.cast(pa.float64()).to_numpy().reshape(-1, rows)
                )
            yield found


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException, KeyError, TypeError, ValidationError) as error:
        raise MuqError(
            f"{path} is truncated or damaged ({error}). Delete this file and run again."
        ) from None


def _kinds(warnings: str) -> set[str]:
    """One dataset's, which stand on a line each. Those that differ only in numbers count as one."""
    return set(re.sub(r"(?<![\w.'\[])\d+(?:[.,]\d+)*(?:e[-+]?\d+)?\b", "#", warnings).split("\n"))


def _header(path: Path) -> Header:
    with _reading(path):
        stored = json.loads(pq.read_schema(path).metadata[b"muq"])
        if stored["format_version"] != FORMAT_VERSION:
            raise MuqError(
                f"{path} has format {stored['format_version']}, which this muq cannot read. "
                "Upgrade muq."
            )
        return Header.model_validate(stored)


def read_blocks(directory: str | Path) -> Iterator[Block]:
    """The blocks' size depends on the design alone, so that sums over them do too."""
    about = _header(Path(directory, "replicates.parquet"))
    shape = len(about.scenarios), len(about.methods)
    pairs, terms = shape[0] * shape[1], row_layout(about, "terms")
    count = max(1, _BLOCK_CELLS // (pairs * max(len(about.terms), len(about.coefficients))))

    def blocks(name: str, columns: list[str], rows: int) -> Iterator[dict[str, Any]]:
        path = Path(directory, f"{name}.parquet")
        return (
            _in_blocks(path, columns, count, rows, about)
            if rows and columns
            else itertools.repeat({})
        )

    def spread(values: Array, layout: Array, width: int) -> Array:
        dense = np.full((len(values), *shape, width), np.nan)
        dense[:, *layout[:3]] = values
        return dense

    layout = row_layout(about, "coefficients")
    leading, centre = np.flatnonzero(terms[3] == 0), Moments()
    if layout.size:
        wanted = ["estimate", "truth", "lower", "upper"]
        for stored in blocks("coefficients", wanted, layout.shape[-1]):
            centred = stored["estimate"] - np.nan_to_num(stored["truth"])
            centred = missing_where(centred, stored["lower"], stored["upper"])
            centre.add(spread(centred, layout, len(about.coefficients)))

    def texts(column: Any, flags: Array) -> Iterable[tuple[int, int, str]]:
        """By scenario and method, of the flagged datasets."""
        if isinstance(column, np.ndarray):
            return []
        r, s, m = np.nonzero(flags)
        found = column.take(r * terms.shape[1] + leading[s * shape[1] + m]).to_pylist()
        return zip(s.tolist(), m.tolist(), found, strict=True)

    for main, timings, coefficients, numbers in zip(
        blocks("replicates", [*_BY_TERM, *_BY_DATASET, "reason", "warning_texts"], terms.shape[1]),
        blocks("timings", ["seconds"], pairs),
        blocks("coefficients", list(_BY_COEFFICIENT), layout.shape[-1]),
        blocks("numbers", about.numbers, pairs),
        strict=False,
    ):
        columns = {name: main[name][:, leading].reshape(-1, *shape) for name in _BY_DATASET}
        columns |= {name: spread(main[name], terms, len(about.terms)) for name in _BY_TERM}
        reasons = texts(main["reason"], np.isnan(columns["value"]).all(axis=-1))
        warned = list(texts(main["warning_texts"], columns["warned"] == 1))
        yield Block(
            about,
            columns | {"seconds": timings["seconds"].reshape(-1, *shape)},
            Counter(reasons),
            {
                name: spread(one, layout, len(about.coefficients))
                for name, one in coefficients.items()
            }
            | ({"centre": centre.mean} if coefficients else {}),
            {name: one.reshape(-1, *shape) for name, one in numbers.items()},
            Counter((s, m, line) for s, m, text in warned for line in _kinds(text)),
            {m: text.partition("\n")[0] for _, m, text in reversed(warned)},
        )
