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

from muq.exceptions import in_file
from muq.files import replacing
from muq.inference.numerics.arrays import Array
from muq.study.config.estimands import TruthSource
from muq.study.estimation.population import true_value
from muq.study.running.batches import BY_COEFFICIENT, BY_DATASET, BY_TERM, read_batch
from muq.study.running.identity import require_unchanged
from muq.study.running.store import replicates_of
from muq.study.running.tasks import Collection
from muq.study.summaries.header import Header
from muq.study.summaries.results import beside, row_layout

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
    plan: Collection, wanted: range, batches: list[Any], numbers: list[str]
) -> tuple[dict[str, Array], list[str]]:
    """Arrays (replicate, scenario, method[, the scenario's own]), and the reasons for failures."""
    about, reasons = plan.header, {"": 0}
    places = {key: (s, m) for m, keys in enumerate(plan.keys) for s, key in enumerate(keys)}
    shape = len(wanted), len(about.scenarios), len(about.methods)
    widths = dict.fromkeys(BY_TERM, max(len(one.terms) for one in about.scenarios))
    widths |= dict.fromkeys(BY_COEFFICIENT, max(len(one.coefficients) for one in about.scenarios))
    joined: dict[str, Array] = {name: np.empty((*shape, width)) for name, width in widths.items()}
    joined |= {name: np.empty(shape) for name in BY_DATASET}
    joined |= {
        "reason": np.full(shape, -1),
        "warning": np.zeros(shape, int),
        "numbers": np.full((*shape, len(numbers)), np.nan),
    }
    for replicates, stored, arrays in batches:
        own = [i for i, key in enumerate(stored["keys"]) if key in places]
        s, m = np.array([places[stored["keys"][i]] for i in own]).T
        rows = slice(wanted.start - replicates.start, wanted.stop - replicates.start)
        codes = np.array([reasons.setdefault(text, len(reasons)) for text in stored["reasons"]])
        for name in ("reason", "warning"):
            joined[name][:, s, m] = codes[arrays[name][rows, own]]
        for name in BY_DATASET:
            joined[name][:, s, m] = arrays[name][rows, own]
        for name, width in widths.items():
            values = arrays[name][rows, own, :width]
            joined[name][:, s, m, : values.shape[-1]] = values
        for k, name in enumerate(stored["numbers"]):
            if name in numbers:
                joined["numbers"][:, s, m, numbers.index(name)] = arrays["numbers"][rows, own, k]
    assert (joined["reason"] >= 0).all()
    return joined, list(reasons)


def _numbers(plan: Collection) -> list[str]:
    """The further numbers that any method has returned on the plan's own datasets."""
    found, keys = set[str](), {key for line in plan.keys for key in line}
    for path in map(Path, plan.batches if len(plan.product.outputs) > 2 else []):
        stored, arrays = read_batch(path)
        own = [key in keys for key in stored["keys"]]
        values = arrays["numbers"][: plan.header.replicates + 1 - replicates_of(path).start, own]
        found.update(
            stored["numbers"][k] for k in np.flatnonzero(~np.isnan(values).all(axis=(0, 1)))
        )
    return sorted(found)


class _Tables:
    """The rows of each file for some replicates."""

    def __init__(
        self, about: Header, arrays: dict[str, Array], reasons: list[str], first: int
    ) -> None:
        self.about, self.arrays, self.reasons, self.first = about, arrays, reasons, first

    def _rows(self, layout: Array) -> tuple[dict[str, Any], tuple[Array, ...]]:
        about, count = self.about, len(self.arrays["reason"])
        at = np.repeat(np.arange(count), layout.shape[1]), *np.tile(layout, count)
        keys = {
            name: _levels([one.factors[name] for one in about.scenarios]).take(at[1])
            for name in about.grid
        }
        return keys | {
            "replicate": at[0] + self.first,
            "method": pa.array(about.methods).take(at[2]),
        }, at

    def _by_dataset(self) -> tuple[dict[str, Any], tuple[Array, ...]]:
        return self._rows(np.indices(self.arrays["reason"].shape[1:]).reshape(2, -1))

    def replicates(self) -> dict[str, Any]:
        columns, (r, s, m, term, own) = self._rows(row_layout(self.about, "terms"))
        columns["term"] = pa.array(self.about.terms).take(term)
        columns |= {name: self.arrays[name][r, s, m, own] for name in BY_TERM[:-1]}
        columns |= {name: self.arrays[name][r, s, m] for name in BY_DATASET if name != "seconds"}
        columns["warned"] = columns["warned"] == 1
        texts = pa.array([None, *self.reasons[1:]], pa.string())
        columns["reason"] = texts.take(self.arrays["reason"][r, s, m])
        for name in ("in_best_model", "in_true_model"):
            flags = self.arrays[name][r, s, m, own]
            columns[name] = pa.array(flags == 1, mask=np.isnan(flags))
        return columns | {"warning_texts": texts.take(self.arrays["warning"][r, s, m])}

    def timings(self) -> dict[str, Any]:
        columns, at = self._by_dataset()
        return columns | {"seconds": self.arrays["seconds"][at]}

    def coefficients(self) -> dict[str, Any]:
        columns, (r, s, m, term, own) = self._rows(row_layout(self.about, "coefficients"))
        values = {name: self.arrays[name][r, s, m, own] for name in BY_COEFFICIENT}
        return beside(columns | {"term": pa.array(self.about.coefficients).take(term)}, values)

    def numbers(self) -> dict[str, Any]:
        columns, at = self._by_dataset()
        return beside(
            columns, dict(zip(self.about.numbers, self.arrays["numbers"][at].T, strict=True))
        )


def _truths(plan: Collection, about: Header) -> Array:
    """(scenario, estimand): those that the config states; NaN for the generator's.

    The errors of simulated ones go into `about`.
    """
    values, known = np.full((len(about.scenarios), max(len(about.coefficients), 1)), np.nan), {}
    for s, population in enumerate(plan.populations):
        for j, (name, one) in enumerate(population.estimands.items()):
            if not isinstance(one.truth, TruthSource):
                values[s, j] = np.nan if one.truth is None else float(one.truth)
                continue
            if (key := population.key(name)) not in known:
                with in_file(f"The experiment {about.experiment}"):
                    known[key] = true_value(population, name, about.seed, about.experiment)
            values[s, j], about.scenarios[s].truth_errors[name] = known[key]
    return values


def collect(plan: Collection) -> None:
    """Write replicates.parquet and its like. timings.parquet has what differs from run to run."""
    require_unchanged(plan.depends)
    numbers = _numbers(plan)
    names = [f"returned_{one}" if one in ("replicate", "method") else one for one in numbers]
    about, outputs = (
        plan.header.model_copy(update={"numbers": names}, deep=True),
        plan.product.outputs,
    )
    truths = _truths(plan, about)[:, None]
    step = max(1, _GROUP_ROWS // row_layout(about, "terms").shape[1])
    with plan.product.making(), ExitStack() as stack:
        paths = {Path(one).stem: stack.enter_context(replacing(one)) for one in outputs[::-1]}
        writers: dict[str, pq.ParquetWriter] = {}
        for replicates, batches in _stretches(plan):
            arrays, reasons = _join(plan, replicates, batches, numbers)
            own = truths[..., : arrays["truth"].shape[-1]]
            arrays["truth"] = np.where(np.isnan(own), arrays["truth"], own)
            for start, name in itertools.product(range(0, len(replicates), step), paths):
                part = {key: values[start : start + step] for key, values in arrays.items()}
                table = pa.table(getattr(_Tables(about, part, reasons, replicates[start]), name)())
                if name not in writers:
                    schema = table.schema.with_metadata({"muq": json.dumps(about.model_dump())})
                    writers[name] = stack.enter_context(pq.ParquetWriter(paths[name], schema))
                writers[name].write_table(table)
