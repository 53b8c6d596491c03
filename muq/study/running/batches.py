"""The files of one batch: a range of replicates, in the scenarios of its task.

They are NumPy archives, whose checksums expose a damaged file and which need no heavy import.
"""

import io
import itertools
import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from muq.exceptions import MuqError
from muq.files import replacing
from muq.inference.numerics.arrays import Array
from muq.study.estimation.estimate import SUMMARIES, Estimate
from muq.study.estimation.estimator import Estimator
from muq.study.estimation.truth import Truth
from muq.study.generating.dataset import Dataset
from muq.study.generating.replicates import Drawn, Replicates
from muq.study.plugins import cpu_seconds
from muq.study.running.identity import digest, require_unchanged
from muq.study.running.store import DATASETS, TASK, replicates_of
from muq.study.running.tasks import DataTask, MethodTask, Task

_ROLES = "names", "time", "cluster", "has_response"
BY_TERM = ("value", "mcse", "in_best_model", "value_second_seed", "in_true_model")
BY_COEFFICIENT = ("truth", *SUMMARIES)
BY_DATASET = ("effective_draws", "warned", "missing_cells", "missing_rows", "seconds")


def _write(path: Path, task: Task, about: dict[str, Any], arrays: dict[str, Any]) -> None:
    require_unchanged(task.depends)
    about = about | {"keys": task.keys, "batch": path.stem}
    with replacing(path) as temporary:
        # Older NumPy leaves its file open if a write fails.
        text, buffer = np.frombuffer(json.dumps(about).encode(), np.uint8), io.BytesIO()
        np.savez(buffer, about=text, **arrays)
        temporary.write_bytes(buffer.getbuffer())


def read_batch(path: Path) -> tuple[Any, dict[str, Array]]:
    """A batch's description and arrays, if it is whole and lies where it belongs."""
    try:
        with open(path, "rb") as file, np.load(file) as archive:
            arrays = dict(archive)
        about = json.loads(arrays.pop("about").tobytes())
        if about["batch"] != path.stem or digest(about["keys"]) not in "".join(path.parts[-3:]):
            raise ValueError("it holds another batch")
    except Exception as error:  # a damaged archive fails in many ways
        raise MuqError(
            f"{path} is truncated or damaged ({error}). Delete this file and run again."
        ) from None
    return about, arrays


def write_datasets(path: Path) -> None:
    task, arrays, tables = DataTask.read(path.with_name(TASK)), dict[str, Array](), []
    for s, scenario in enumerate(task.scenarios):
        source = Replicates(task.seed, task.experiment, scenario)
        drawn = [source.attempt(r) for r in replicates_of(path)]
        made, (_, first, _) = [one for one in drawn if not isinstance(one, str)], source.first
        if any((d.names, d.values.shape) != (task.names[s], first.values.shape) for d, _ in made):
            raise MuqError(
                "The generator's tables differ between replicates in their rows or columns. Keep "
                "these the same."
            )
        kept = [first] if scenario.data.fixed else [dataset for dataset, _ in made]
        masks = np.array([mask for _, mask in made], bool).reshape(-1, *first.values.shape)
        arrays[f"values{s}"] = np.array([one.values for one in kept])
        arrays[f"mask{s}"] = np.packbits(masks, axis=1)
        if first.fresh is not None:
            arrays[f"fresh{s}"] = np.array([one.fresh for one in kept])
        each = [one if isinstance(one, str) else (one[0].levels, one[0].truth) for one in drawn]
        roles = {key: getattr(first, key) for key in _ROLES}
        tables.append(roles | {"rows": len(first.values), "each": each})
    _write(path, task, {"tables": tables}, arrays)


def _datasets(about: Any, arrays: dict[str, Array], key: str) -> Iterator[Drawn | str]:
    s = about["keys"].index(key)
    table, values = about["tables"][s], itertools.cycle(arrays[f"values{s}"])
    masks = iter(np.unpackbits(arrays[f"mask{s}"], axis=1, count=table["rows"]).astype(bool))
    fresh = itertools.cycle(arrays.get(f"fresh{s}", [None]))
    for one in table["each"]:
        if isinstance(one, str):
            yield one
        else:
            (levels, truth), roles = (
                one,
                {key: table.get(key) for key in _ROLES},
            )
            dataset = Dataset(
                values=next(values), levels=levels, truth=truth, fresh=next(fresh), **roles
            )
            yield dataset, next(masks)


class _Estimates:
    """The arrays (replicate, scenario, …) of one method's batch."""

    def __init__(self, task: MethodTask, count: int) -> None:
        self.task, self.shape = task, (count, len(task.scenarios))
        widths = max(map(len, task.terms)), max(map(len, task.coefficients))
        self.arrays = {
            name: np.full((*self.shape, *width), np.nan)
            for names, *width in ((BY_TERM, widths[0]), (BY_COEFFICIENT, widths[1]), (BY_DATASET,))
            for name in names
        }
        self.arrays["reason"], self.reasons = np.zeros(self.shape, np.int32), {"": 0}
        self.arrays["warning"] = np.zeros(self.shape, np.int32)  # numbered among the reasons
        self.numbers = defaultdict[str, Array](lambda: np.full(self.shape, np.nan))

    def fail(self, i: int, s: int, reason: str) -> None:
        self.arrays["reason"][i, s] = self.reasons.setdefault(reason, len(self.reasons))

    def put(
        self, i: int, s: int, estimate: Estimate, truth: Truth, facts: tuple[float, ...]
    ) -> None:
        arrays, terms = self.arrays, self.task.terms[s]
        for name in BY_TERM[:-1]:
            arrays[name][i, s, : len(terms)] = getattr(estimate, name)
        if truth.terms is not None:
            arrays["in_true_model"][i, s, : len(terms)] = [term in truth.terms for term in terms]
        for j, column in enumerate(self.task.coefficients[s]):
            values = truth.coefficients.get(column, np.nan), *estimate.coefficients.get(column, ())
            for name, value in zip(BY_COEFFICIENT, values, strict=False):
                arrays[name][i, s, j] = value
        for name, fact in zip(BY_DATASET, facts, strict=True):
            arrays[name][i, s] = fact
        for name, value in estimate.numbers.items():
            self.numbers[name][i, s] = value
        said = "\n".join(" ".join(one.split()) for one in estimate.warnings)
        arrays["warning"][i, s] = self.reasons.setdefault(said, len(self.reasons))
        self.fail(i, s, estimate.reason)


def _estimates(
    estimator: Estimator, drawn: list[Drawn], replicates: list[int]
) -> Iterator[tuple[Estimate, float]]:
    """Each with its CPU seconds."""
    start = cpu_seconds()
    together = estimator.at_once(drawn)
    shared = (cpu_seconds() - start) / len(drawn)
    for estimate, one, replicate in zip(together, drawn, replicates, strict=True):
        if estimate:
            yield estimate, shared
            continue
        start = cpu_seconds()
        try:
            found = estimator.alone(*one, replicate)
        except MuqError as error:
            raise MuqError(
                f"{error} This was replicate {replicate} of the scenario {estimator.key[2]}."
            ) from error.__cause__
        yield found, cpu_seconds() - start


def write_estimates(path: Path) -> float:
    """Run one method on a batch of datasets; return the CPU seconds of the estimates."""
    task, replicates = MethodTask.read(path.with_name(TASK)), replicates_of(path)
    about, stored = read_batch(path.parents[1] / DATASETS / path.name)
    found, spent = _Estimates(task, len(replicates)), 0.0
    if task.kernels:  # so that no replicate's time holds their loading
        from muq.analysis.compiling import load_kernels

        load_kernels(*task.kernels)
    for s, scenario in enumerate(task.scenarios):
        made, truths = dict[int, Drawn](), dict[str, Truth]()
        for i, drawn in enumerate(_datasets(about, stored, task.data_keys[s])):
            if isinstance(drawn, str):
                found.fail(i, s, drawn)
            else:
                made[i] = drawn
        if not made:
            continue
        estimator = Estimator(task.seed, task.experiment, task.label, scenario, made[min(made)][0])
        estimator.prepare()
        estimates = _estimates(estimator, list(made.values()), [replicates[i] for i in made])
        for (i, (dataset, mask)), (estimate, seconds) in zip(made.items(), estimates, strict=True):
            known = repr((dataset.truth, dataset.levels))
            if known not in truths:
                truths[known] = estimator.truth(dataset)
            facts = (
                estimate.effective_draws,
                bool(estimate.warnings),
                mask[:, : len(dataset.covariates)].mean(),
                mask.any(axis=1).mean(),
                seconds / (1 + scenario.method.second_seed),
            )
            found.put(i, s, estimate, truths[known], facts)
            spent += seconds
    numbers = np.array(list(found.numbers.values())).reshape(-1, *found.shape).transpose(1, 2, 0)
    about = {"reasons": list(found.reasons), "numbers": list(found.numbers)}
    _write(path, task, about, found.arrays | {"numbers": numbers})
    return spent
