"""Join an experiment's batches into one tidy table, a batch at a time."""

import itertools
import json
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from muq.files import replacing
from muq.inference.arrays import Array
from muq.study.running.batches import BY_DATASET, BY_TERM, read_batch
from muq.study.running.identity import require_unchanged
from muq.study.running.store import replicates_of
from muq.study.running.tasks import Collection
from muq.study.summaries.results import row_layout

_GROUP_ROWS = 200_000


def _levels(values: list[Any]) -> pa.Array:
    """Numbers stay numbers unless the factor mixes them with text."""
    mixed = len({float if type(value) is int else type(value) for value in values}) > 1
    return pa.array([str(value) for value in values] if mixed else values)


def _stretches(plan: Collection) -> Iterator[tuple[range, list[Any]]]:
    """Ranges of replicates in which no batch begins or ends, each with its open batches."""
    waiting = sorted(map(Path, plan.batches), key=lambda path: -replicates_of(path).start)
    last, held = plan.header.replicates, list[Any]()
    ends = {min(end, last + 1) for r in map(replicates_of, waiting) for end in (r.start, r.stop)}
    for first, stop in itertools.pairwise(sorted(ends)):
        held = [one for one in held if first in one[0]]
        while waiting and replicates_of(waiting[-1]).start == first:
            held.append((replicates_of(waiting[-1]), *read_batch(waiting.pop())))
        yield range(first, stop), held


def _join(
    plan: Collection, wanted: range, batches: list[Any]
) -> tuple[dict[str, Array], list[str]]:
    """Arrays (replicate, scenario, method[, the scenario's term]), and the reasons for failures."""
    about, reasons = plan.header, {"": 0}
    places = {key: (s, m) for m, keys in enumerate(plan.keys) for s, key in enumerate(keys)}
    shape = len(wanted), len(about.scenarios), len(about.methods)
    width = max(len(scenario.terms) for scenario in about.scenarios)
    joined: dict[str, Array] = {name: np.empty((*shape, width)) for name in BY_TERM}
    joined |= {name: np.empty(shape) for name in BY_DATASET} | {"reason": np.full(shape, -1)}
    for replicates, stored, arrays in batches:
        own = [i for i, key in enumerate(stored["keys"]) if key in places]
        s, m = np.array([places[stored["keys"][i]] for i in own]).T
        rows = slice(wanted.start - replicates.start, wanted.stop - replicates.start)
        codes = np.array([reasons.setdefault(text, len(reasons)) for text in stored["reasons"]])
        joined["reason"][:, s, m] = codes[arrays["reason"][rows, own]]
        for name in BY_DATASET:
            joined[name][:, s, m] = arrays[name][rows, own]
        for name in BY_TERM:
            values = arrays[name][rows, own, :width]
            joined[name][:, s, m, : values.shape[-1]] = values
    assert (joined["reason"] >= 0).all()
    return joined, list(reasons)


def collect(plan: Collection) -> None:
    """Write replicates.parquet, and timings.parquet for what differs from run to run."""
    about = plan.header
    factors = {name: _levels([s.factors[name] for s in about.scenarios]) for name in about.grid}
    layout = row_layout(about)
    own_term = np.concatenate(
        [np.tile(np.arange(len(s.terms)), len(about.methods)) for s in about.scenarios]
    )
    pairs = np.indices((len(about.scenarios), len(about.methods))).reshape(2, -1)

    def rows(local: Array, first: int, index: Array) -> tuple[dict[str, Any], tuple[Array, ...]]:
        at = np.repeat(local, index.shape[1]), *np.tile(index, len(local))
        keys = {name: levels.take(at[1]) for name, levels in factors.items()}
        return keys | {
            "replicate": at[0] + first,
            "method": pa.array(about.methods).take(at[2]),
        }, at

    require_unchanged(plan.depends)
    with plan.product.making(), ExitStack() as stack:
        paths = [stack.enter_context(replacing(path)) for path in plan.product.outputs[::-1]][::-1]
        writers: list[pq.ParquetWriter] = []
        for replicates, batches in _stretches(plan):
            (arrays, reasons), count = _join(plan, replicates, batches), len(replicates)
            step = max(1, _GROUP_ROWS // layout.shape[1])
            for start in range(0, count, step):
                local = np.arange(start, min(start + step, count))
                columns, at = rows(local, replicates.start, layout)
                columns["term"] = pa.array(about.terms).take(at[3])
                columns |= {
                    name: arrays[name][*at[:3], np.tile(own_term, len(local))] for name in BY_TERM
                }
                columns |= {name: arrays[name][at[:3]] for name in BY_DATASET if name != "seconds"}
                columns["in_best_model"] = pa.array(
                    columns["in_best_model"] == 1, mask=np.isnan(columns["in_best_model"])
                )
                columns["warned"] = columns["warned"] == 1
                columns["reason"] = pa.array([None, *reasons[1:]], pa.string()).take(
                    arrays["reason"][at[:3]]
                )
                timings, at = rows(local, replicates.start, pairs)
                tables = pa.table(columns), pa.table(timings | {"seconds": arrays["seconds"][at]})
                writers = writers or [
                    stack.enter_context(
                        pq.ParquetWriter(
                            path,
                            table.schema.with_metadata({"muq": json.dumps(about.model_dump())}),
                        )
                    )
                    for path, table in zip(paths, tables, strict=True)
                ]
                for writer, table in zip(writers, tables, strict=True):
                    writer.write_table(table)
