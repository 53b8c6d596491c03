"""Join an experiment's batches into one tidy table, a batch at a time."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from muq.files import replacing
from muq.inference.arrays import Array
from muq.study.running.batches import BY_DATASET, BY_TERM, read_batch, replicates_of
from muq.study.running.tasks import Collection
from muq.study.summaries.results import row_layout

_GROUP_ROWS = 200_000


def _levels(values: list[Any]) -> pa.Array:
    """Numbers stay numbers unless the factor mixes them with text."""
    mixed = len({float if type(value) is int else type(value) for value in values}) > 1
    return pa.array([str(value) for value in values] if mixed else values)


def _read(plan: Collection, batch: str) -> tuple[dict[str, Array], list[str]]:
    """Every method's arrays as (replicate, scenario, method, …), and the reasons for failures."""
    parts, reasons = [], {"": 0}
    for label, folder in plan.folders.items():
        about, arrays = read_batch(Path(folder, f"{batch}.npz"), plan.identities[label])
        codes = np.array([reasons.setdefault(reason, len(reasons)) for reason in about["reasons"]])
        parts.append(arrays | {"reason": codes[arrays["reason"]]})
    return {name: np.stack([part[name] for part in parts], axis=2) for name in parts[0]}, list(
        reasons
    )


def collect(plan: Collection) -> None:
    """Write replicates.parquet, and timings.parquet for what differs from run to run."""
    about = plan.header
    factors = {name: _levels([s.factors[name] for s in about.scenarios]) for name in about.grid}
    layout = row_layout(about)
    pairs = np.indices((len(about.scenarios), len(about.methods))).reshape(2, -1)

    def rows(local: Array, first: int, index: Array) -> tuple[dict[str, Any], tuple[Array, ...]]:
        at = np.repeat(local, index.shape[1]), *np.tile(index, len(local))
        keys = {name: levels.take(at[1]) for name, levels in factors.items()}
        return keys | {
            "replicate": at[0] + first,
            "method": pa.array(about.methods).take(at[2]),
        }, at

    with ExitStack() as stack:
        paths = [stack.enter_context(replacing(path)) for path in reversed(plan.outputs)][::-1]
        writers: list[pq.ParquetWriter] = []
        for batch in plan.batches:
            arrays, reasons = _read(plan, batch)
            replicates = replicates_of(batch)
            count = min(replicates.stop, about.replicates + 1) - replicates.start
            step = max(1, _GROUP_ROWS // layout.shape[1])
            for start in range(0, count, step):
                local = np.arange(start, min(start + step, count))
                columns, at = rows(local, replicates.start, layout)
                columns["term"] = pa.array(about.terms).take(at[3])
                columns |= {name: arrays[name][at] for name in BY_TERM}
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
