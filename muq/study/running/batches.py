"""The files of one batch: a range of replicates, in every scenario.

They are NumPy archives, whose checksums expose a damaged file and which need no heavy import.
"""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from muq.exceptions import MuqError
from muq.files import replacing
from muq.inference.arrays import Array
from muq.study.generating.dataset import Dataset
from muq.study.generating.generators import generate
from muq.study.running.estimate import Estimator
from muq.study.running.identity import require_unchanged
from muq.study.running.tasks import DataTask, MethodTask, Task

BY_TERM = ("value", "mcse", "in_best_model", "value_second_seed")
BY_DATASET = ("effective_draws", "warned", "missing_cells", "missing_rows", "seconds")


def replicates_of(path: str | Path) -> range:
    """A batch is named FIRST-LAST, counting replicates from 1."""
    first, last = Path(path).stem.split("-")
    return range(int(first), int(last) + 1)


def _write(path: Path, task: Task, about: dict[str, Any], arrays: dict[str, Any]) -> None:
    require_unchanged(task.depends)
    about = about | {"batch": [task.identity, path.stem]}
    with replacing(path) as temporary:
        np.savez(temporary, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)


def read_batch(path: str | Path, identity: str) -> tuple[Any, dict[str, Array]]:
    """A batch's description and arrays, if it is whole and belongs to the task `identity`."""
    try:
        with open(path, "rb") as file, np.load(file) as archive:
            arrays = dict(archive)
        about = json.loads(arrays.pop("about").tobytes())
        if about["batch"] != [identity, Path(path).stem]:
            raise ValueError("it holds another batch")
    except Exception as error:  # a damaged archive fails in many ways
        raise MuqError(
            f"{path} is truncated or damaged ({error}). Delete this file and run again."
        ) from None
    return about, arrays


def write_datasets(task: DataTask, path: Path) -> None:
    arrays, tables = {}, []
    for s, scenario in enumerate(task.scenarios):
        made = [generate(task.seed, task.experiment, scenario, r) for r in replicates_of(path)]
        first = made[0][0]
        if any(
            (d.names, d.levels, d.values.shape) != (task.names[s], first.levels, first.values.shape)
            for d, _ in made
        ):
            raise MuqError(
                "The generator's tables differ between replicates in their rows, columns or "
                "levels. Keep these the same."
            )
        arrays[f"values{s}"] = np.array(
            [first.values] if scenario.data.fixed else [d.values for d, _ in made]
        )
        arrays[f"mask{s}"] = np.packbits([mask for _, mask in made], axis=1)
        tables.append({"names": first.names, "levels": first.levels, "time": first.time})
    _write(path, task, {"tables": tables}, arrays)


def _datasets(about: Any, arrays: dict[str, Array], s: int) -> Iterator[tuple[Dataset, Array]]:
    values, table = arrays[f"values{s}"], about["tables"][s]
    for i, mask in enumerate(np.unpackbits(arrays[f"mask{s}"], axis=1, count=values.shape[1])):
        yield Dataset(values=values[i % len(values)], **table), mask.astype(bool)


def write_estimates(task: MethodTask, source: Path, path: Path) -> float:
    """Run one method on a batch of datasets; return the CPU seconds of the estimates."""
    from muq.inference.warming import load_kernels

    about, stored = read_batch(source, task.data_identity)
    replicates, terms = replicates_of(path), task.terms
    shape = len(replicates), len(task.scenarios)
    arrays = {name: np.full((*shape, len(terms)), np.nan) for name in BY_TERM}
    arrays |= {name: np.zeros(shape) for name in BY_DATASET}
    arrays["reason"], reasons = np.zeros(shape, np.int32), {"": 0}
    load_kernels()
    for s, scenario in enumerate(task.scenarios):
        example, _ = next(_datasets(about, stored, s))
        estimator = Estimator(task.seed, task.experiment, task.label, scenario, example)
        if estimator.flexible:
            load_kernels("flexible")  # so that no replicate's time holds the compiling
        own = [terms.index(term) for term in estimator.question.terms]
        for i, (dataset, mask) in enumerate(_datasets(about, stored, s)):
            start = time.process_time()
            try:
                estimate = estimator(dataset, mask, replicates[i])
            except MuqError as error:
                raise MuqError(
                    f"{error} This was replicate {replicates[i]} of the scenario "
                    f"{scenario.factors}."
                ) from error.__cause__
            seconds = (time.process_time() - start) / (1 + scenario.method.second_seed)
            for name in BY_TERM:
                arrays[name][i, s, own] = getattr(estimate, name)
            facts = (
                estimate.effective_draws,
                bool(estimate.warnings),
                mask[:, : len(dataset.covariates)].mean(),
                mask.any(axis=1).mean(),
                seconds,
            )
            for name, fact in zip(BY_DATASET, facts, strict=True):
                arrays[name][i, s] = fact
            arrays["reason"][i, s] = reasons.setdefault(estimate.reason, len(reasons))
    _write(path, task, {"reasons": list(reasons)}, arrays)
    return float(
        arrays["seconds"].sum(axis=0)
        @ [1 + scenario.method.second_seed for scenario in task.scenarios]
    )
