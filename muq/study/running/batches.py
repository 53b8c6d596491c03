"""The files of one batch: a range of replicates, in the scenarios of its task.

They are NumPy archives, whose checksums expose a damaged file and which need no heavy import.
"""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from muq.exceptions import MuqError
from muq.files import replacing
from muq.inference.arrays import Array
from muq.inference.costs import KERNELS
from muq.study.generating.dataset import Dataset
from muq.study.generating.replicates import Drawn, Replicates
from muq.study.running.estimate import Estimator
from muq.study.running.identity import digest, require_unchanged
from muq.study.running.store import DATASETS, TASK, replicates_of
from muq.study.running.tasks import DataTask, MethodTask, Task
from muq.study.worker import cpu_seconds

BY_TERM = ("value", "mcse", "in_best_model", "value_second_seed")
BY_DATASET = ("effective_draws", "warned", "missing_cells", "missing_rows", "seconds")


def _write(path: Path, task: Task, about: dict[str, Any], arrays: dict[str, Any]) -> None:
    require_unchanged(task.depends)
    about = about | {"keys": task.keys, "batch": path.stem}
    with replacing(path) as temporary:
        np.savez(temporary, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)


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
        values = [first.values] if scenario.data.fixed else [d.values for d, _ in made]
        masks = np.array([mask for _, mask in made], bool).reshape(-1, *first.values.shape)
        arrays |= {f"values{s}": np.array(values), f"mask{s}": np.packbits(masks, axis=1)}
        each = [one if isinstance(one, str) else one[0].levels for one in drawn]
        tables.append(
            {"names": first.names, "time": first.time, "rows": len(first.values), "each": each}
        )
    _write(path, task, {"tables": tables}, arrays)


def _datasets(about: Any, arrays: dict[str, Array], key: str) -> Iterator[Drawn | str]:
    s = about["keys"].index(key)
    table, values = about["tables"][s], itertools.cycle(arrays[f"values{s}"])
    masks = iter(np.unpackbits(arrays[f"mask{s}"], axis=1, count=table["rows"]).astype(bool))
    for levels in table["each"]:
        if isinstance(levels, str):
            yield levels
        else:
            yield Dataset(table["names"], next(values), levels, time=table["time"]), next(masks)


def write_estimates(path: Path) -> float:
    """Run one method on a batch of datasets; return the CPU seconds of the estimates."""
    from muq.inference.warming import load_kernels

    task, replicates = MethodTask.read(path.with_name(TASK)), replicates_of(path)
    about, stored = read_batch(path.parents[1] / DATASETS / path.name)
    shape, width = (len(replicates), len(task.scenarios)), max(map(len, task.terms))
    arrays = {name: np.full((*shape, width), np.nan) for name in BY_TERM}
    arrays |= {name: np.full(shape, np.nan) for name in BY_DATASET}
    arrays["reason"], reasons = np.zeros(shape, np.int32), {"": 0}
    load_kernels(*KERNELS, *["flexible"] * task.flexible)  # so that no replicate's time holds it
    for s, scenario in enumerate(task.scenarios):
        estimator = None
        for i, drawn in enumerate(_datasets(about, stored, task.data_keys[s])):
            if isinstance(drawn, str):
                arrays["reason"][i, s] = reasons.setdefault(drawn, len(reasons))
                continue
            dataset, mask = drawn
            estimator = estimator or Estimator(
                task.seed, task.experiment, task.label, scenario, dataset
            )
            start = cpu_seconds()
            try:
                estimate = estimator(dataset, mask, replicates[i])
            except MuqError as error:
                raise MuqError(
                    f"{error} This was replicate {replicates[i]} of the scenario "
                    f"{scenario.factors}."
                ) from error.__cause__
            seconds = (cpu_seconds() - start) / (1 + scenario.method.second_seed)
            for name in BY_TERM:
                arrays[name][i, s, : len(task.terms[s])] = getattr(estimate, name)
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
        np.nansum(arrays["seconds"], axis=0)
        @ [1 + scenario.method.second_seed for scenario in task.scenarios]
    )
