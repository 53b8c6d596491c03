"""Which batches an experiment needs, given those that are finished.

    batches/DIGEST/datasets/FIRST-LAST.npz         some scenarios' datasets
    batches/DIGEST/METHOD.DIGEST/FIRST-LAST.npz    a method's estimates for some of them

A digest covers all that the directory depends on, and its `task.json` says what that is. So a
finished batch never changes, and serves every later plan that has any of its scenarios.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from muq.exceptions import MuqError
from muq.study.running.identity import Snapshot
from muq.study.running.tasks import DataTask, MethodTask, Task

Keys = frozenset[str]
TASK, DATASETS = "task.json", "datasets"


def replicates_of(path: str | Path) -> range:
    """A batch is named FIRST-LAST, counting replicates from 1."""
    first, last = Path(path).stem.split("-")
    return range(int(first), int(last) + 1)


def name_of(replicates: range) -> str:
    return f"{replicates.start}-{replicates.stop - 1}.npz"


@dataclass(frozen=True, eq=False)
class Folder:
    path: Path
    task: Task
    keys: Keys
    finished: frozenset[range] = frozenset()


@dataclass(frozen=True)
class Batch:
    folder: Folder
    replicates: range
    serves: Keys  # the keys that the plan takes from it

    @property
    def path(self) -> Path:
        return self.folder.path / name_of(self.replicates)


def cover(replicates: int, finished: Iterable[range]) -> tuple[list[range], list[range]]:
    """The finished batches to use, and the gaps that they leave."""
    used, gaps, first = [], [], 1
    later = sorted(finished, key=lambda batch: -batch.start)
    while first <= replicates:
        begun = []
        while later and later[-1].start <= first:
            begun.append(later.pop())
        best = max(begun, key=lambda batch: batch.stop, default=range(0))
        if first in best:
            used.append(best)
            first = best.stop
        else:
            gaps.append(range(first, min([replicates + 1, *(one.start for one in later[-1:])])))
            first = gaps[-1].stop
    return used, gaps


def even_size(count: int, most: float) -> int:
    return math.ceil(count / math.ceil(count / max(1, int(most))))


class Store:
    """One experiment's batches on the disk. It only reads."""

    def __init__(self, root: Path, snapshot: Snapshot) -> None:
        self.root, self.snapshot = root, snapshot
        self._estimates: dict[tuple[Path, str], list[Folder]] = {}

    def _folders(self, paths: Iterable[Path], kind: type[Task], batches: str) -> Iterator[Folder]:
        for path in sorted(paths):
            with suppress(MuqError):
                task = kind.read(path / TASK)
                if not self.snapshot.changed(task.depends):
                    names = (one.name for one in path.glob(batches))
                    whole = filter(re.compile(r"\d+-\d+\.npz").fullmatch, names)
                    yield Folder(
                        path, task, frozenset(task.keys), frozenset(map(replicates_of, whole))
                    )

    def datasets(
        self,
        keys: Keys,
        replicates: int,
        task_of: Callable[[Keys], DataTask],
        size_of: Callable[[Keys, int], int],
    ) -> list[Batch]:
        """Scenarios that lack the same replicates share their new batches."""
        # A batch of estimates counts too, so that its datasets may be deleted.
        folders = list(self._folders(self.root.glob(f"*/{DATASETS}"), DataTask, "../*/*.npz"))
        alike, serves, lacking = (defaultdict[Any, set[str]](set) for _ in range(3))
        for key in keys:
            alike[tuple(folder for folder in folders if key in folder.keys)].add(key)
        for holders, group in alike.items():
            homes = {batch: folder for folder in holders for batch in folder.finished}
            used, gaps = cover(replicates, homes)
            for batch in used:
                serves[homes[batch], batch] |= group
            for gap in gaps:
                lacking[gap] |= group
        batches = [Batch(home, r, frozenset(group)) for (home, r), group in serves.items()]
        for gap, group in lacking.items():
            own = frozenset(group)
            task, size = task_of(own), size_of(own, len(gap))
            folder = Folder(self.root / task.identity / DATASETS, task, own)
            batches += [Batch(folder, gap[i : i + size], own) for i in range(0, len(gap), size)]
        return sorted(batches, key=lambda batch: (batch.replicates.start, batch.path))

    def estimates(
        self, source: Batch, label: str, keys: Keys, task_of: Callable[[Keys], MethodTask]
    ) -> Iterator[Batch]:
        home = source.folder.path.parent
        if (home, label) not in self._estimates:
            found = self._folders(home.glob(f"{label}.*"), MethodTask, "*.npz")
            self._estimates[home, label] = sorted(found, key=lambda folder: -len(folder.keys))
        for folder in self._estimates[home, label]:
            if source.replicates in folder.finished and not keys.isdisjoint(folder.keys):
                yield Batch(folder, source.replicates, keys & folder.keys)
                keys -= folder.keys
        if keys:
            task = task_of(keys)
            yield Batch(
                Folder(home / f"{label}.{task.identity}", task, keys), source.replicates, keys
            )
