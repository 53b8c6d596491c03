"""The batches and outputs of one experiment. Planning writes nothing."""

import functools
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from muq.exceptions import in_file
from muq.inference.methods import METHODS
from muq.reading.delimited import read_text
from muq.study import plugins
from muq.study.config import spec
from muq.study.config.experiment import Experiment
from muq.study.config.output_files import TABLE_FORMATS
from muq.study.running import resources
from muq.study.running.identity import Snapshot, digest
from muq.study.running.keys import WorkKeys
from muq.study.running.products import Product
from muq.study.running.store import Batch, Keys, Store, even_size
from muq.study.running.tasks import Collection, MethodTask, Presentation
from muq.study.summaries.header import Header, StoredScenario

_BATCH_SECONDS = 45
_BATCH_MB = 300


class ExperimentPlan:
    def __init__(self, experiment: Experiment, study: spec.Study, snapshot: Snapshot) -> None:
        self.experiment, self.study, self.name = experiment, study, experiment.name
        self.directory = Path(study.results, self.name)
        self.figure_directory = Path(study.figures, self.name)
        self._demand = functools.cache(self._demand_of)
        with in_file(experiment.path):
            self.work = work = WorkKeys(experiment, snapshot)
        store = Store(self.directory / "batches", snapshot)
        self.datasets = store.datasets(
            frozenset(work.data_keys), experiment.replicates, work.data_task, self._batch_size
        )
        self.estimates = [
            batch
            for label in experiment.methods
            for source in self.datasets
            for batch in store.estimates(
                source,
                label,
                work.on(label, source.serves),
                functools.partial(work.method_task, label),
            )
        ]
        self.collection = self._collection(snapshot)
        self.presentation = self._presentation()

    def _demand_of(self, label: str | None, keys: Keys) -> resources.Demand:
        return resources.demand([self.work.scenario[key] for key in sorted(keys)], label)

    def _batch_size(self, keys: Keys, replicates: int) -> int:
        each = [self._demand(one, self.work.on(one, keys)) for one in self.experiment.methods]
        most = min(min(_BATCH_SECONDS / one.seconds, _BATCH_MB / one.megabytes) for one in each)
        given = self.study.batch_size or self.experiment.outline.batch_size
        return given or even_size(replicates, most)

    def demand(self, batch: Batch) -> resources.Demand:
        """Of its job, which also computes any scenario that has left the grid."""
        task = batch.folder.task
        one = self._demand(task.label if isinstance(task, MethodTask) else None, batch.serves)
        return one.times(len(batch.replicates) * len(task.keys) / len(batch.serves))

    def _collection(self, snapshot: Snapshot) -> Collection:
        experiment, keys = self.experiment, list(self.work.keys.values())
        header = Header(
            experiment=self.name,
            seed=experiment.seed,
            replicates=experiment.replicates,
            grid=experiment.outline.grid,
            scenarios=[
                StoredScenario(
                    factors=s.factors,
                    terms=s.terms,
                    coefficients=list(s.coefficients),
                    selects=s.analysis.select,
                )
                for s in experiment.scenarios
            ],
            terms=experiment.terms,
            threshold=experiment.scenarios[0].estimand.threshold,
            methods=experiment.methods,
            coefficients=experiment.coefficients,
            level=experiment.scenarios[0].analysis.level,
        )
        depends = snapshot.of(["collection"])
        more = [name for name in ("coefficients", "numbers") if name in experiment.outputs.further]
        return Collection(
            header=header,
            keys=keys,
            batches=[str(batch.path) for batch in self.estimates],
            depends=depends,
            product=Product(
                digest([header.model_dump(), keys, depends.code]),
                [f"{self.directory}/{name}.parquet" for name in ("replicates", "timings", *more)],
                [f"{self.directory}/plan/collected.json"],
                header.model_dump(include={"seed", "replicates"}),
            ),
        )

    @functools.cached_property
    def lacks(self) -> dict[str, str]:
        """What to install, for each method that cannot run on this machine."""
        found = {}
        for label, entry in {
            (k, v.function, v.method): (k, v)
            for s in self.experiment.scenarios
            for k, v in s.methods.items()
        }.values():
            module = METHODS[entry.method].needs if entry.method else ""
            if module and not find_spec(module):
                lacking = f"This needs {module}. Install muq with the extra `competitors`."
            else:
                lacking = plugins.lacks(entry)
            if lacking:
                found[label] = f"{self.experiment.path}: methods.{label}: {lacking}"
        return found

    @property
    def tables(self) -> list[str]:
        return self.experiment.outputs.table_names

    @property
    def section(self) -> str:
        """Its part of the study's report."""
        return f"{self.directory}/plan/section.json"

    def _presentation(self) -> Presentation:
        experiment, collected = self.experiment, self.collection.product
        figures = [f"{self.figure_directory}/{one.stem}" for one in experiment.outputs.figures]
        further = experiment.outputs.further
        outputs = [
            f"{self.directory}/report.html",
            *(f"{self.directory}/{name}.{end}" for name in self.tables for end in TABLE_FORMATS),
            *(f"{figure}.{suffix}" for figure in figures for suffix in ("pdf", "png")),
            *(f"{self.directory}/latex/{name}.tex" for name in self.tables),
            *(
                f"{self.directory}/{further[kind]}.csv"
                for kind in ["calibration"]
                if kind in further
            ),
            *([f"{self.directory}/rsimsum.csv"] if "coefficients" in further else []),
            f"{self.directory}/findings.json",
            self.section,
        ]
        records = [f"{self.directory}/plan/presented.json"]
        records += [f"{self.figure_directory}/.presented.json"] if figures else []
        plan = Presentation(
            experiment=self.name,
            config=read_text(experiment.path),
            study=self.study.model_dump(include={"format_version", "seed", "replicates"}),
            scenarios=experiment.scenarios,
            wanted=experiment.outputs,
            depends=self.work.together(self.work.data_keys, "presentation"),
            directory=str(self.directory),
            figure_directory=str(self.figure_directory),
            collected=collected,
            product=Product("", outputs, records, collected.settings),
            **experiment.outline.model_dump(
                include={"title", "description", "aim", "reproduces", "background", "order"}
                | {"replicates", "true_terms", "labels"}
            ),
        )
        places = {"directory", "figure_directory", "collected", "product"}
        identity = digest([collected.identity, plan.model_dump(mode="json", exclude=places)])
        plan.product = replace(plan.product, identity=identity)
        return plan

    def workload(self) -> tuple[int, float]:
        """The number of jobs from scratch, and about how many CPU seconds they take."""
        batches = [*self.datasets, *self.estimates]
        starts = len(batches) + 2 + len(self.experiment.outputs.figures)
        work = sum(self.demand(batch).seconds for batch in batches)
        return len(batches) + 2, work + resources.START_UP_SECONDS * starts

    def strays(self) -> list[Path]:
        """Tables and figures in its directories that its config does not make."""
        planned = set(
            map(Path, self.presentation.product.outputs + self.collection.product.outputs)
        )
        places = (
            (self.directory, (*TABLE_FORMATS, "parquet")),
            (self.directory / "latex", ("tex",)),
            (self.figure_directory, ("pdf", "png")),
        )
        found = {path for home, ends in places for end in ends for path in home.glob(f"*.{end}")}
        return sorted(found - planned)
