"""From a study's configs to its schedule, and to the instructions of its jobs."""

import os
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from typing import Any

from muq.study.config.settings import study_of
from muq.study.running import resources
from muq.study.running.identity import digest
from muq.study.running.planning import ExperimentPlan
from muq.study.running.store import DATASETS, TASK, Batch
from muq.study.running.study_plan import Plan
from muq.study.running.tasks import (
    Collection,
    Instructions,
    MethodTask,
    Overview,
    Presentation,
    caption_file,
)
from muq.study.workflow.heartbeat import SCRATCH
from muq.study.workflow.schedule import Job, Schedule, Steps

_COMPILE_MB = {"sampler": 700, "enumeration": 700, "slab": 700, "flexible": 1200, "families": 1200}
_COMPILE_MB |= {"flexibleplus": 1600, "familiesplus": 1600}


class Scheduler:
    """A module's prefix is added to the paths of rules, so those and the disk's can differ."""

    def __init__(
        self, config: dict[str, Any], source: str, home: str, on_disk: Callable[[str], str]
    ) -> None:
        study = study_of(config, source)
        self.home, self.jobs, self.instructions = home, dict[str, Job](), dict[str, Instructions]()
        named = {key: os.path.normpath(getattr(study, key)) for key in ("results", "figures")}
        place = os.path.normpath if home == "." else os.path.abspath
        placed = {key: place(on_disk(path)) for key, path in named.items()}
        self._named = {Path(placed[key]): named[key] for key in named}
        self.results = named["results"]
        with chdir(home):
            self.plan = Plan(config | placed, source, keep_going=True, timing="run")

    def _name(self, path: str | Path) -> str:
        root = next(one for one in self._named if Path(path).is_relative_to(one))
        return os.path.normpath(Path(self._named[root], Path(path).relative_to(root)))

    def _add(
        self, inputs: list[Any], outputs: list[Any], megabytes: int, *rest: Any, **more: Any
    ) -> list[str]:
        names = [list(map(self._name, paths)) for paths in (inputs, outputs)]
        self.jobs[names[1][0]] = Job(
            names[0], names[1], megabytes + resources.SNAKEMAKE_MB, *rest, **more
        )
        return names[1]

    def _stamp(self, group: str) -> Path:
        return self.plan.results / ".kernels" / f"{self.plan.kernels}.{group}"

    def _batch(self, plan: ExperimentPlan, batch: Batch) -> None:
        task, demand, inputs, share = batch.folder.task, plan.demand(batch), [], 0.0
        lacking = plan.lacks.get(getattr(task, "label", ""), "")
        if isinstance(task, MethodTask):
            inputs = [batch.path.parents[1] / DATASETS / batch.path.name]
            inputs += map(self._stamp, task.kernels)
            share = len(batch.replicates) * len(task.keys) / len(plan.experiment.methods)
        path = str(batch.folder.path / TASK)
        self.instructions[path] = task
        needs = demand.memory, demand.minutes
        self._add(
            inputs, [batch.path], *needs, path, None, demand.seconds, share, lacking, plan.name
        )

    def _summary(
        self,
        step: Collection | Presentation | Overview,
        inputs: list[str],
        *needs: Any,
        name: str = "",
    ) -> list[str]:
        megabytes, minutes, seconds = needs
        path = f"{SCRATCH}/{digest(step.model_dump(mode='json'))}.json"
        self.instructions[path] = step
        product = step.product
        return self._add(
            inputs, product.outputs, megabytes, minutes, path, product, seconds, experiment=name
        )

    def _steps(self, plan: ExperimentPlan) -> Steps:
        for batch in (*plan.datasets, *plan.estimates):
            self._batch(plan, batch)
        minutes = resources.summary_minutes(plan.experiment)
        figures = plan.experiment.outputs.figures
        collection, drawing = plan.collection, resources.START_UP_SECONDS * len(figures)
        collected = self._summary(collection, collection.batches, 800, minutes, 0, name=plan.name)
        presented = self._summary(
            plan.presentation, collection.product.outputs, 1200, minutes, drawing, name=plan.name
        )
        shown = [plan.figure_directory / f"{figure.stem}.png" for figure in figures]
        shown += [plan.directory / f"{name}.csv" for name in plan.tables]
        captions = {
            self._name(path): str(caption_file(plan.directory, path.name)) for path in shown
        }
        return Steps(plan.name, collected, presented, captions)

    def schedule(self) -> Schedule:
        for group, megabytes in _COMPILE_MB.items():
            self._add([], [self._stamp(group)], megabytes, 10)
        steps = {name: self._steps(plan) for name, plan in self.plan.experiments.items()}
        unmade = {name: self.plan.results / "logs" / name / "checked" for name in self.plan.broken}
        for name, mistake in self.plan.broken.items():
            never = self._add([], [unmade[name]], 100, 1, experiment=name)
            steps[name] = Steps(name, never, never, mistake=mistake)
        inputs = [
            str(unmade.get(name) or self.plan.experiments[name].section)
            for name in self.plan.default
        ]
        self._summary(self.plan.overview, inputs, 600, 5, 0)
        return Schedule(self.results, self.home, self.plan.default, steps, self.jobs)
