"""Read an experiment's Parquet files back as dense arrays, a block of whole replicates at a time.

`muq.study.cache.collect` writes the files, and docs/study-files.md lists their columns:

========================  ==============================================================
replicates.parquet        a row for each replicate, scenario, method and term
coefficients.parquet      a row for each replicate, scenario, method and coefficient
timings.parquet           a row for each replicate, scenario and method
numbers.parquet           the same rows, with any further numbers that methods returned
========================  ==============================================================

The rows are in that order, and a failed analysis keeps its rows, with NaN in them. So a row's
position says what it is of, and the columns that identify it need not be read.
"""

import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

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

# The most values in one array of a block. It bounds the memory, and also the number of replicates
# behind the outputs that need single replicates, such as box plots and claims.
_BLOCK_CELLS = 2_000_000
_BY_TERM = ("value", "value_second_seed", "in_best_model", "in_true_model")
_BY_DATASET = ("effective_draws", "warned", "missing_cells", "missing_rows")
_TEXTS = ("reason", "warning_texts")
_BY_COEFFICIENT = ("truth", "estimate", "se", "lower", "upper", "p_value", "fmi")
_ABSENT_FROM_OLD_FILES = ("in_true_model", "p_value", "fmi", "warning_texts")
# A number that stands alone in a text, and is no part of a name such as x1, g[2] or '3'.
_NUMBER_IN_TEXT = re.compile(r"(?<![\w.'\[])\d+(?:[.,]\d+)*(?:e[-+]?\d+)?\b")

# Columns of a file by name: numbers as arrays (replicate, row), and text as Arrow has it.
_StoredColumns = dict[str, Any]


class MethodMessage(NamedTuple):
    """A reason for failing, or a warning, with the indices of its scenario and its method."""

    scenario: int
    method: int
    text: str


def row_layout(header: Header, what: str) -> Array:
    """Return the indices (4, row) of one replicate's rows in the file of "terms" or "coefficients".

    The four are the scenario, the method, the term's position among those of the whole experiment,
    and its position among those of the scenario, which may have fewer.
    """
    positions = {name: position for position, name in enumerate(getattr(header, what))}
    rows = []
    for s, scenario in enumerate(header.scenarios):
        for m in range(len(header.methods)):
            for position_in_scenario, name in enumerate(getattr(scenario, what)):
                rows.append((s, m, positions[name], position_in_scenario))
    return np.array(rows).T


def beside(keys: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    """Join the columns that identify a table's rows with the columns of its values.

    A factor that has the name of one of the `values` becomes `factor_NAME`.
    """
    renamed = {f"factor_{name}" if name in values else name: keys[name] for name in keys}
    return renamed | values


@dataclass(frozen=True, eq=False)
class Block:
    """The results of some consecutive replicates.

    Every array starts with the axes (replicate, scenario, method), and some have a last axis of
    terms or of coefficients. NaN marks a failed analysis, or a term that the scenario lacks. So
    flags are floats too: 1, 0 or NaN.

    Attributes
    ----------
    about
        The design, with the names along each axis.
    columns
        The arrays of `_BY_TERM`, which have the axis of terms; those of `_BY_DATASET`; "seconds".
    reasons
        The number of failed analyses with each reason.
    coefficients
        The arrays of `_BY_COEFFICIENT`, if the experiment has coefficients. One more, "centre"
        (scenario, method, coefficient), is the mean of the estimate minus any known truth, over the
        replicates of *all* blocks that have an interval.
    numbers
        The further numbers that methods returned, by name.
    warnings
        The number of analyses with each warning, in whose text # stands for any number.
    first_warnings
        An example of each method's warnings with the numbers left in, by the method's index.
    baseline
        The index of the method that the others' precision is relative to.
    """

    about: Header
    columns: dict[str, Array]
    reasons: Counter[MethodMessage]
    coefficients: dict[str, Array] = field(default_factory=dict)
    numbers: dict[str, Array] = field(default_factory=dict)
    warnings: Counter[MethodMessage] = field(default_factory=Counter)
    first_warnings: dict[int, str] = field(default_factory=dict)
    baseline: int = 0

    def scenarios(self, *selectors: dict[str, Any]) -> list[int]:
        """Return the indices of the scenarios with the levels that every selector asks for."""
        return [
            index
            for index, scenario in enumerate(self.about.scenarios)
            if matches(scenario.factors, *selectors)
        ]

    def method(self, label: str) -> int:
        """Return the index of the method with this label."""
        return self.about.methods.index(label)

    @property
    def n_replicates(self) -> int:
        """The number of replicates in this block, which may be fewer than the experiment has."""
        return len(self.value)

    @property
    def value(self) -> Array:
        """Each term's inclusion probability, or the log Bayes factor of two error distributions."""
        return self.columns["value"]

    @property
    def failed(self) -> Array:
        """Whether the analysis failed, as booleans (replicate, scenario, method)."""
        return np.asarray(np.isnan(self.value).all(axis=-1))

    def _where_selecting(self, values: Array) -> Array:
        """Put NaN into an array by term, in the scenarios that only estimate."""
        selects = np.array([scenario.selects for scenario in self.about.scenarios])
        return np.where(selects[:, None, None], values, np.nan)

    def _minus_oracle(self, values: Array) -> Array:
        """Subtract the oracle's values for the same dataset. Without an oracle, all is NaN."""
        if self.about.methods[0] != ORACLE:
            return np.full_like(values, np.nan)
        return self._where_selecting(values - values[:, :, :1])

    @property
    def error(self) -> Array:
        """Each term's value minus the oracle's."""
        return self._minus_oracle(self.value)

    @property
    def is_selected(self) -> Array:
        """1 for each term of the median probability model, and 0 for the others."""
        return missing_where(self.value > self.about.threshold, self.value)

    @property
    def is_true(self) -> Array:
        """1 for each term of the true model and 0 for a spurious one, where there is a `value`."""
        return self._where_selecting(missing_where(self.columns["in_true_model"], self.value))

    def agrees_with_oracle(self, in_model: Array) -> Array:
        """Return 1 where a method's model, given as flags by term, is the same as the oracle's."""
        share_differing = mean_ignoring_nan(np.abs(self._minus_oracle(in_model)), -1)
        return missing_where(share_differing == 0, share_differing)

    def snr(self) -> Array:
        """Return the signal-to-noise ratio (replicate, scenario, method).

        It is the least probability of a true term over the greatest of a spurious one. It is 0
        whenever the numerator is, and infinite if only the denominator is 0.
        """
        signal = np.fmin.reduce(np.where(self.is_true == 1, self.value, np.nan), axis=-1)
        noise = np.fmax.reduce(np.where(self.is_true == 0, self.value, np.nan), axis=-1)
        # Adding 1 avoids 0 / 0, and keeps the NaN of a scenario that has no spurious term.
        noise = np.where(signal == 0, 1 + noise, noise)
        with np.errstate(divide="ignore", over="ignore"):
            return signal / noise

    def with_config(self, true_terms: list[str], baseline: str | None) -> "Block":
        """Apply two keys of the config that the files do not store.

        `true_terms`, unless it is empty, replaces the true model of the data's generator.
        """
        columns = dict(self.columns)
        if true_terms:
            columns["in_true_model"] = np.isin(self.about.terms, true_terms).astype(float)
        return replace(self, columns=columns, baseline=self.method(baseline) if baseline else 0)

    def with_truth_moved(self) -> list["Block"]:
        """Return two copies, with the true values moved up and down by their standard errors.

        Only a true value that comes from a large simulated sample has an error. If none does, the
        list is empty.
        """
        errors = np.zeros((len(self.about.scenarios), 1, len(self.about.coefficients)))
        for s, scenario in enumerate(self.about.scenarios):
            errors[s, 0] = [scenario.truth_errors.get(name, 0) for name in self.about.coefficients]
        if not errors.any():
            return []
        blocks = []
        for shift in (errors, -errors):
            moved = {
                "truth": self.coefficients["truth"] + shift,
                "centre": self.coefficients["centre"] - shift,
            }
            blocks.append(replace(self, coefficients=self.coefficients | moved))
        return blocks


@np.errstate(over="ignore", invalid="ignore")
def error_from_truth(block: Block, statistic: Callable[[Block], Array]) -> Array | float:
    """Return the standard error that a statistic inherits from true values that are simulated.

    It is the root mean square of the statistic's change when the truth moves up and down by its
    own error. Add it in quadrature to the Monte Carlo error.
    """
    moved = [statistic(moved_block) for moved_block in block.with_truth_moved()]
    if not moved:
        return 0.0
    changes = np.array(moved) - statistic(block)
    return np.sqrt((changes**2).mean(axis=0))


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file makes the reader raise into a `MuqError`."""
    try:
        yield
    except (OSError, pa.ArrowException, KeyError, TypeError, ValidationError) as error:
        raise MuqError(
            f"{path} is truncated or damaged ({error}). Delete this file and run again."
        ) from None


def _read_header(path: Path) -> Header:
    with _reporting_damage(path):
        stored = json.loads(pq.read_schema(path).metadata[b"muq"])
        if stored["format_version"] != FORMAT_VERSION:
            raise MuqError(
                f"{path} has format {stored['format_version']}, which this muq cannot read. "
                "Upgrade muq."
            )
        return Header.model_validate(stored)


def _chunks(file: pq.ParquetFile, columns: list[str], n_rows: int) -> Iterator[pa.Table]:
    """Yield a file's rows `n_rows` at a time, whatever the size of its row groups."""
    pending: list[pa.Table] = []
    for group in range(file.num_row_groups):
        pending.append(file.read_row_group(group, columns, use_threads=False))
        while sum(map(len, pending)) >= n_rows:
            table = pa.concat_tables(pending)
            yield table.slice(0, n_rows)
            pending = [table.slice(n_rows)]
    if sum(map(len, pending)):
        yield pa.concat_tables(pending)


def _as_array_unless_text(column: pa.ChunkedArray, rows_per_replicate: int) -> Any:
    if pa.types.is_dictionary(column.type):
        return column
    return column.cast(pa.float64()).to_numpy().reshape(-1, rows_per_replicate)


def _count_warnings(warned: list[MethodMessage]) -> Counter[MethodMessage]:
    """Count the warnings, which stand on a line each. Those that differ only in numbers are one."""
    counts = Counter[MethodMessage]()
    for message in warned:
        lines = set(_NUMBER_IN_TEXT.sub("#", message.text).split("\n"))
        counts.update(message._replace(text=line) for line in lines)
    return counts


class _BlockReader:
    """Reads the files of one experiment side by side."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.header = header = _read_header(directory / "replicates.parquet")
        self.shape = len(header.scenarios), len(header.methods)
        self.n_analyses = len(header.scenarios) * len(header.methods)  # in one replicate
        self.term_layout = row_layout(header, "terms")
        self.coefficient_layout = row_layout(header, "coefficients")
        # What holds for a whole analysis is repeated on the row of each term. These are the first.
        position_in_scenario = self.term_layout[3]
        self.first_rows = np.flatnonzero(position_in_scenario == 0).reshape(self.shape)
        longest_axis = max(len(header.terms), len(header.coefficients))
        self.replicates_per_block = max(1, _BLOCK_CELLS // (self.n_analyses * longest_axis))

    def _read(
        self, stem: str, columns: list[str], rows_per_replicate: int
    ) -> Iterator[_StoredColumns]:
        """Yield these columns of one file for each block. One that an old file lacks is NaN.

        If the experiment has no such file, there is an empty dict for any number of blocks.
        """
        if not (rows_per_replicate and columns):
            yield from itertools.repeat({})
        path = self.directory / f"{stem}.parquet"
        with _reporting_damage(path):
            absent = set(_ABSENT_FROM_OLD_FILES) - set(pq.read_schema(path).names)
            stored = [name for name in columns if name not in absent]
            # A long text is repeated on many rows, and a dictionary holds it only once.
            texts = [name for name in stored if name in _TEXTS]
            file = pq.ParquetFile(path, pre_buffer=False, read_dictionary=texts)
            if file.metadata.num_rows != self.header.replicates * rows_per_replicate:
                raise OSError("rows are lacking")
            for table in _chunks(file, stored, self.replicates_per_block * rows_per_replicate):
                shape = len(table) // rows_per_replicate, rows_per_replicate
                arrays = dict.fromkeys(columns, np.full(shape, np.nan))
                for name in stored:
                    arrays[name] = _as_array_unless_text(table[name], rows_per_replicate)
                yield arrays

    def _dense(self, values: Array, layout: Array, names: list[str]) -> Array:
        """Turn (replicate, row) into (replicate, scenario, method, name), with NaN for no row."""
        scenario, method, position, _ = layout
        dense = np.full((len(values), *self.shape, len(names)), np.nan)
        dense[:, scenario, method, position] = values
        return dense

    def _by_coefficient(self, values: Array) -> Array:
        return self._dense(values, self.coefficient_layout, self.header.coefficients)

    def _centre(self) -> Array:
        """Compute the "centre" of `Block.coefficients`, in a pass of its own over all blocks."""
        moments = Moments()
        columns = ["estimate", "truth", "lower", "upper"]
        for stored in self._read("coefficients", columns, self.coefficient_layout.shape[-1]):
            centred = stored["estimate"] - np.nan_to_num(stored["truth"])
            centred = missing_where(centred, stored["lower"], stored["upper"])
            moments.add(self._by_coefficient(centred))
        return moments.mean

    def _messages(self, column: Any, is_wanted: Array) -> list[MethodMessage]:
        """Return the texts of a column for the flagged (replicate, scenario, method)."""
        if isinstance(column, np.ndarray):  # an old file lacks the column
            return []
        replicate, scenario, method = np.nonzero(is_wanted)
        rows = replicate * self.term_layout.shape[1] + self.first_rows[scenario, method]
        texts = column.take(rows).to_pylist()
        return list(map(MethodMessage, scenario.tolist(), method.tolist(), texts))

    def blocks(self) -> Iterator[Block]:
        """Yield the blocks in the order of their replicates."""
        header = self.header
        centre = {"centre": self._centre()} if self.coefficient_layout.size else {}
        term_columns = [*_BY_TERM, *_BY_DATASET, *_TEXTS]
        for by_term, timings, by_coefficient, numbers in zip(
            self._read("replicates", term_columns, self.term_layout.shape[1]),
            self._read("timings", ["seconds"], self.n_analyses),
            self._read("coefficients", list(_BY_COEFFICIENT), self.coefficient_layout.shape[-1]),
            self._read("numbers", header.numbers, self.n_analyses),
            strict=False,
        ):
            columns = {}
            for name in _BY_DATASET:
                columns[name] = by_term[name][:, self.first_rows.ravel()].reshape(-1, *self.shape)
            for name in _BY_TERM:
                columns[name] = self._dense(by_term[name], self.term_layout, header.terms)
            columns["seconds"] = timings["seconds"].reshape(-1, *self.shape)
            coefficients = {
                name: self._by_coefficient(values) for name, values in by_coefficient.items()
            }
            failed = self._messages(by_term["reason"], np.isnan(columns["value"]).all(axis=-1))
            warned = self._messages(by_term["warning_texts"], columns["warned"] == 1)
            first_warnings: dict[int, str] = {}
            for message in warned:
                first_warnings.setdefault(message.method, message.text.partition("\n")[0])
            yield Block(
                about=header,
                columns=columns,
                reasons=Counter(failed),
                coefficients=coefficients | centre,
                numbers={name: values.reshape(-1, *self.shape) for name, values in numbers.items()},
                warnings=_count_warnings(warned),
                first_warnings=first_warnings,
            )


def read_blocks(directory: str | Path) -> Iterator[Block]:
    """Yield the results in an experiment's directory, in blocks of consecutive replicates.

    The blocks' size depends on the design alone. So sums over them are the same to the last bit,
    however the replicates were split into jobs.
    """
    yield from _BlockReader(Path(directory)).blocks()
