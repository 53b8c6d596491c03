"""The tasks, batches and outputs of one experiment.

A batch lies in a directory named by a digest of all that it depends on, beside a `task.json` that
tells a job what to do. An edit thus leads to a new directory, and finished batches never change.
"""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from muq.exceptions import in_file
from muq.reading.delimited import read_text
from muq.study import plugins
from muq.study.config import spec
from muq.study.config.experiment import Experiment
from muq.study.config.output_files import STANDARD_TABLES, TABLE_FORMATS
from muq.study.generating.generators import table_path
from muq.study.running import cost
from muq.study.running.batches import replicates_of
from muq.study.running.identity import code_digest, dependencies, digest
from muq.study.running.tasks import Collection, DataTask, MethodTask, Presentation, Task
from muq.study.summaries.header import Header, StoredScenario

T = TypeVar("T", bound=Task)
_BATCH_SECONDS = 45
_BATCH_MB = 300


def _plugin_files(sections: Sequence[spec.Plugin]) -> list[str]:
    functions = {section.function for section in sections if section.function}
    sources = [path for function in functions for path in plugins.sources_of(function)]
    return sources + [path for section in sections for path in section.depends]


def _identified(task: T) -> T:
    # Files count by their content, so that a study can be moved.
    content = task.model_dump(mode="json", exclude={"depends"})
    task.identity = digest([content, task.depends.code, list(task.depends.files.values())])
    return task


def tile(replicates: int, size: int, finished: list[range]) -> list[str]:
    """Name batches that cover the replicates, using the finished ones wherever they fit."""
    stops: dict[int, int] = {}
    for batch in finished:
        stops[batch.start] = max(batch.stop, stops.get(batch.start, 0))
    names, first, later = [], 1, sorted(stops, reverse=True)
    while first <= replicates:
        while later and later[-1] <= first:
            later.pop()
        stop = stops.get(first) or min(first + size, replicates + 1, *later[-1:])
        names.append(f"{first}-{stop - 1}")
        first = stop
    return names


class ExperimentPlan:
    def __init__(self, experiment: Experiment, study: spec.Study) -> None:
        self.experiment, self.study, self.name = experiment, study, experiment.name
        self.directory = Path(study.results, self.name)
        scenarios = experiment.scenarios
        with in_file(experiment.path):
            self.data_task = self._data_task()
            self.tasks = {label: self._method_task(label) for label in experiment.methods}
        self.root = self.directory / "batches" / self.data_task.identity
        self.folders = {
            label: self.root / f"{label}.{task.identity}" for label, task in self.tasks.items()
        }
        # Per replicate of all the scenarios.
        self.seconds = {label: sum(s.seconds[label] for s in scenarios) for label in self.tasks}
        self.generate_seconds = sum(map(cost.generate_seconds, scenarios))
        self.megabytes = sum(map(cost.megabytes, scenarios))
        self.base_megabytes = cost.BASE_MB + max(map(cost.working_megabytes, scenarios))

    def _data_task(self) -> DataTask:
        scenarios = self.experiment.scenarios
        sections = [scenario.generation.data for scenario in scenarios]
        files = [table_path(data) for data in sections if isinstance(data, spec.GivenTable)]
        files += _plugin_files([data for data in sections if isinstance(data, spec.Function)])
        return _identified(
            DataTask(
                experiment=self.name,
                seed=self.experiment.seed,
                depends=dependencies(["simulation", *["reading"] * bool(files)], files),
                scenarios=[scenario.generation for scenario in scenarios],
                names=[scenario.names for scenario in scenarios],
            )
        )

    def _method_task(self, label: str) -> MethodTask:
        scenarios = [scenario.assignment(label) for scenario in self.experiment.scenarios]
        files = _plugin_files([scenario.method for scenario in scenarios])
        return _identified(
            MethodTask(
                experiment=self.name,
                seed=self.experiment.seed,
                depends=dependencies(["estimation", *["plugin"] * bool(files)], files),
                scenarios=scenarios,
                label=label,
                terms=self.experiment.terms,
                data_identity=self.data_task.identity,
            )
        )

    @cached_property
    def batches(self) -> list[str]:
        replicates = self.experiment.replicates
        most = max(1, min(_BATCH_SECONDS / max(self.seconds.values()), _BATCH_MB / self.megabytes))
        even = math.ceil(replicates / math.ceil(replicates / int(most)))
        folders = [self.root / "datasets", *self.folders.values()]
        names = {path.name for folder in folders for path in folder.glob("*.npz")}
        finished = [replicates_of(name) for name in names if re.fullmatch(r"\d+-\d+\.npz", name)]
        return tile(
            replicates,
            self.study.batch_size or self.experiment.outline.batch_size or even,
            finished,
        )

    @property
    def estimates(self) -> list[str]:
        return [
            f"{folder}/{batch}.npz" for folder in self.folders.values() for batch in self.batches
        ]

    @property
    def collected(self) -> list[str]:
        return [f"{self.directory}/{name}.parquet" for name in ("replicates", "timings")]

    @property
    def presented(self) -> list[str]:
        """The tables, figures and pages."""
        outputs = self.experiment.outputs
        tables = [*STANDARD_TABLES, *(table.name for table in outputs.tables)]
        return [
            *(f"{self.directory}/{name}.{suffix}" for name in tables for suffix in TABLE_FORMATS),
            *(
                f"{self.study.figures}/{self.name}/{f.stem}.{suffix}"
                for f in outputs.figures
                for suffix in ("pdf", "png")
            ),
            f"{self.directory}/findings.json",
            f"{self.directory}/report.html",
            f"{self.directory}/plan/section.json",
        ]

    @cached_property
    def collection(self) -> Collection:
        experiment = self.experiment
        header = Header(
            experiment=self.name,
            seed=experiment.seed,
            replicates=experiment.replicates,
            grid=experiment.outline.grid,
            scenarios=[
                StoredScenario(factors=s.factors, terms=s.terms) for s in experiment.scenarios
            ],
            terms=experiment.terms,
            threshold=experiment.scenarios[0].estimand.threshold,
            methods=experiment.methods,
        )
        return Collection(
            header=header,
            identities={label: task.identity for label, task in self.tasks.items()},
            folders={label: str(folder) for label, folder in self.folders.items()},
            batches=self.batches,
            code=code_digest("collection"),
            outputs=self.collected,
        )

    @cached_property
    def presentation(self) -> Presentation:
        experiment = self.experiment
        return Presentation(
            experiment=self.name,
            collection=digest(self.collection.model_dump(mode="json")),
            directory=str(self.directory),
            figure_directory=f"{self.study.figures}/{self.name}",
            config=read_text(experiment.path),
            study=self.study.model_dump(include={"format_version", "seed", "replicates"}),
            scenarios=experiment.scenarios,
            wanted=experiment.outputs,
            code=code_digest("presentation"),
            outputs=self.presented,
            **experiment.outline.model_dump(
                include={"title", "description", "replicates", "true_terms"}
            ),
        )

    def workload(self) -> tuple[int, float]:
        """The number of jobs, and about how many CPU seconds they take."""
        jobs = len(self.batches) * (1 + len(self.tasks)) + 2
        work = self.experiment.replicates * (self.generate_seconds + sum(self.seconds.values()))
        return jobs, work + cost.START_UP_SECONDS * (jobs + len(self.experiment.outputs.figures))

    def memory(self, batch: str, attempt: int) -> int:
        """Megabytes to request for a batch: twice as many at each retry."""
        return math.ceil(
            self.base_megabytes + 1.5 * self.megabytes * len(replicates_of(batch))
        ) << (attempt - 1)

    def minutes(self, label: str | None, batch: str, attempt: int) -> int:
        """Leaves room for a node three times as slow, and for compiling on a new kind of CPU."""
        seconds = self.seconds.get(label or "", self.generate_seconds) * len(replicates_of(batch))
        return math.ceil(3 + 3 * seconds / 60) << (attempt - 1)

    def summary_minutes(self, attempt: int) -> int:
        experiment = self.experiment
        rows = (
            experiment.replicates
            * len(experiment.scenarios)
            * len(self.tasks)
            * len(experiment.terms)
        )
        return math.ceil(5 + rows / 5e6 + len(experiment.outputs.figures) / 10) << (attempt - 1)
