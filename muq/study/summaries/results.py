"""Read replicates.parquet back as dense arrays, a block of whole replicates at a time."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from muq.exceptions import MuqError
from muq.inference.arrays import Array
from muq.study.config.grid import matches
from muq.study.summaries.header import FORMAT_VERSION, Header

_BLOCK_CELLS = 2_000_000
_BY_TERM = ("value", "value_second_seed", "in_best_model")
_BY_DATASET = ("effective_draws", "warned", "missing_cells", "missing_rows")


def row_layout(about: Header) -> Array:
    """The scenario, method and term (3, row) of the rows of one replicate, in their order."""
    position = {term: t for t, term in enumerate(about.terms)}
    methods = range(len(about.methods))
    return np.array(
        [
            (s, m, position[term])
            for s, scenario in enumerate(about.scenarios)
            for m in methods
            for term in scenario.terms
        ]
    ).T


def mean_ignoring_nan(values: Array, axis: int | tuple[int, ...]) -> Array:
    """NaN, without a warning, where there is nothing to average."""
    count = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)


def signal_to_noise(inclusion: Array, active: Array) -> Array:
    """The least inclusion probability of a true term over the greatest of a spurious one."""
    return inclusion[..., active].min(axis=-1) / inclusion[..., ~active].max(axis=-1)


@dataclass(frozen=True, eq=False)
class Block:
    """Arrays are (replicate, scenario, method[, term]), with NaN for a failure or no such term."""

    about: Header
    columns: dict[str, Array]
    reasons: Counter[tuple[int, int, str]]  # by scenario, method and reason

    @property
    def value(self) -> Array:
        return self.columns["value"]

    @property
    def error(self) -> Array:
        """Against the oracle, which is the first method."""
        return self.value - self.value[:, :, :1]

    @property
    def failed(self) -> Array:
        return np.asarray(np.isnan(self.value).all(axis=-1))

    def agreement(self, highest: bool = False) -> Array:
        """1 where the median (or highest) probability model is the oracle's, else 0."""
        chosen = (
            self.columns["in_best_model"]
            if highest
            else np.where(np.isnan(self.value), np.nan, self.value > self.about.threshold)
        )
        differing = mean_ignoring_nan(np.abs(chosen - chosen[:, :, :1]), -1)
        return np.where(np.isnan(differing), np.nan, differing == 0)

    def snr(self, true_terms: list[str]) -> Array:
        active = np.isin(self.about.terms, true_terms)
        if active.all() or not active.any():
            return np.full(self.failed.shape, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = signal_to_noise(np.where(np.isnan(self.value), active, self.value), active)
        return np.where(self.failed | np.isinf(ratio), np.nan, ratio)

    def scenarios(self, *selectors: dict[str, Any]) -> list[int]:
        return [
            s
            for s, scenario in enumerate(self.about.scenarios)
            if matches(scenario.factors, *selectors)
        ]

    def method(self, label: str) -> int:
        return self.about.methods.index(label)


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


def read_blocks(directory: str | Path) -> Iterator[Block]:
    """The blocks' size depends on the design alone, so that sums over them do too."""
    paths = [Path(directory, f"{name}.parquet") for name in ("replicates", "timings")]
    try:
        files = []
        for path in paths:
            files.append(pq.ParquetFile(path, pre_buffer=False))
        path = paths[0]
        stored = json.loads(files[0].schema_arrow.metadata[b"muq"])
        if stored["format_version"] != FORMAT_VERSION:
            raise MuqError(
                f"{path} has format {stored['format_version']}, which this muq cannot read. "
                "Upgrade muq."
            )
        about = Header.model_validate(stored)
        layout = row_layout(about)
        if files[0].metadata.num_rows != about.replicates * layout.shape[1]:
            raise OSError("rows are lacking")
        shape = len(about.scenarios), len(about.methods), len(about.terms)
        count = max(1, _BLOCK_CELLS // int(np.prod(shape)))
        tables = _chunks(files[0], [*_BY_TERM, *_BY_DATASET, "reason"], count * layout.shape[1])
        for table, timings in zip(
            tables, _chunks(files[1], ["seconds"], count * shape[0] * shape[1]), strict=True
        ):
            yield _block(
                about, table, timings["seconds"].to_numpy().reshape(-1, *shape[:2]), layout
            )
    except (OSError, pa.ArrowException, KeyError, TypeError, ValidationError) as error:
        raise MuqError(
            f"{path} is truncated or damaged ({error}). Delete this file and run again."
        ) from None


def _block(about: Header, table: pa.Table, seconds: Array, layout: Array) -> Block:
    def grid(name: str) -> Array:
        return table[name].cast(pa.float64()).to_numpy().reshape(len(seconds), -1)

    leading = np.flatnonzero(np.diff(layout[0] * seconds.shape[2] + layout[1], prepend=-1))
    columns = {name: grid(name)[:, leading].reshape(seconds.shape) for name in _BY_DATASET}
    for name in _BY_TERM:
        columns[name] = np.full((*seconds.shape, len(about.terms)), np.nan)
        columns[name][:, *layout] = grid(name)
    r, s, m = np.nonzero(np.isnan(columns["value"]).all(axis=-1))
    reasons = (
        table["reason"].take(r * layout.shape[1] + leading[s * seconds.shape[2] + m]).to_pylist()
    )
    return Block(
        about,
        columns | {"seconds": seconds},
        Counter(zip(s.tolist(), m.tolist(), reasons, strict=True)),
    )
