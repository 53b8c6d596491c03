"""Turn the configs into the files and jobs of the DAG.

A batch lies in a directory named by a digest of all that it depends on, beside a `task.json` that
tells a job what to do. An edit thus leads to a new directory, and finished batches never change.
What is derived from the batches keeps a fixed name and depends on a plan file, which is rewritten
only when its content changes.
"""

import json
import math
import re
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from muq.data.delimited import read_text
from muq.exceptions import MuqError, in_file, require_choice
from muq.files import write_text
from muq.study import cost, plugins, spec
from muq.study.batches import replicates_of
from muq.study.experiment import Experiment, load_experiment, load_study
from muq.study.generators import table_path
from muq.study.identity import code_digest, dependencies, digest
from muq.study.outputs import STANDARD_TABLES, TABLE_FORMATS

_BATCH_SECONDS = 45
_BATCH_MB = 300


def _plugin_files(sections: list[dict[str, Any]]) -> list[str]:
    functions = {section["function"] for section in sections if section.get("function")}
    sources = [path for function in functions for path in plugins.sources_of(function)]
    return sources + [path for section in sections for path in section.get("depends", [])]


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
    """The tasks, batches and outputs of one experiment."""

    def __init__(self, experiment: Experiment, study: spec.Study) -> None:
        self.experiment, self.study, self.name = experiment, study, experiment.name
        self.directory = Path(study.results, self.name)
        scenarios = experiment.scenarios
        with in_file(experiment.path):
            self.data_task = self._data_task()
            self.tasks = {label: self._method_task(label) for label in experiment.methods}
        self.root = self.directory / "batches" / self.data_task["identity"]
        self.folders = {
            label: self.root / f"{label}.{task['identity']}" for label, task in self.tasks.items()
        }
        # Per replicate of all the scenarios.
        self.seconds = {
            label: sum(cost.estimate_seconds(s, label) for s in scenarios) for label in self.tasks
        }
        self.generate_seconds = sum(map(cost.generate_seconds, scenarios))
        self.megabytes = sum(map(cost.megabytes, scenarios))
        self.base_megabytes = cost.BASE_MB + max(map(cost.working_megabytes, scenarios))

    def _task(
        self, scenarios: list[dict[str, Any]], depends: dict[str, Any], **more: Any
    ) -> dict[str, Any]:
        task = {
            "experiment": self.name,
            "seed": self.experiment.seed,
            "scenarios": scenarios,
            **more,
        }
        # Files count by their content, so that a study can be moved.
        identity = digest([task, depends["code"], list(depends["files"].values())])
        return task | {"identity": identity, "depends": depends}

    def _data_task(self) -> dict[str, Any]:
        keys = ("data", "amputation", "data_factors", "design_factors", "names")
        scenarios = [{key: scenario[key] for key in keys} for scenario in self.experiment.scenarios]
        sections = [scenario["data"] for scenario in scenarios]
        files = [table_path(data) for data in sections if data["generator"] == "table"]
        files += _plugin_files(sections)
        return self._task(
            scenarios, dependencies(["simulation", *["reading"] * bool(files)], files)
        )

    def _method_task(self, label: str) -> dict[str, Any]:
        scenarios = [
            {"factors": s["factors"], "analysis": s["analysis"], "method": s["methods"][label]}
            for s in self.experiment.scenarios
        ]
        files = _plugin_files([scenario["method"] for scenario in scenarios])
        depends = dependencies(["estimation", *["plugin"] * bool(files)], files)
        return self._task(
            scenarios,
            depends,
            label=label,
            terms=self.experiment.terms,
            data_identity=self.data_task["identity"],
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
        tables = [*STANDARD_TABLES, *(table["name"] for table in outputs["tables"])]
        return [
            *(f"{self.directory}/{name}.{suffix}" for name in tables for suffix in TABLE_FORMATS),
            *(
                f"{self.study.figures}/{self.name}/{f['stem']}.{suffix}"
                for f in outputs["figures"]
                for suffix in ("pdf", "png")
            ),
            f"{self.directory}/findings.json",
            f"{self.directory}/report.html",
            f"{self.directory}/plan/section.json",
        ]

    @cached_property
    def collection(self) -> dict[str, Any]:
        experiment = self.experiment
        return {
            "experiment": self.name,
            "seed": experiment.seed,
            "replicates": experiment.replicates,
            "grid": experiment.outline.grid,
            "scenarios": [
                {"factors": s["factors"], "terms": s["terms"]} for s in experiment.scenarios
            ],
            "terms": experiment.terms,
            "threshold": 0.0 if experiment.scenarios[0]["analysis"]["errors"] else 0.5,
            "identities": {label: task["identity"] for label, task in self.tasks.items()},
            "folders": {label: str(folder) for label, folder in self.folders.items()},
            "batches": self.batches,
            "code": code_digest("collection"),
            "outputs": self.collected,
        }

    @cached_property
    def presentation(self) -> dict[str, Any]:
        experiment = self.experiment
        return {
            "experiment": self.name,
            "collection": digest(self.collection),
            "directory": str(self.directory),
            "figure_directory": f"{self.study.figures}/{self.name}",
            "outline": experiment.outline.model_dump(
                include={"title", "description", "replicates", "true_terms"}
            ),
            "config": read_text(experiment.path),
            "study": self.study.model_dump(include={"format_version", "seed", "replicates"}),
            "scenarios": [
                {
                    key: s[key]
                    for key in (
                        *self.data_task["scenarios"][0],
                        "factors",
                        "amputed",
                        "analysis",
                        "remarks",
                    )
                }
                for s in experiment.scenarios
            ],
            **experiment.outputs,
            "code": code_digest("presentation"),
            "outputs": self.presented,
        }

    def workload(self) -> tuple[int, float]:
        """The number of jobs, and about how many CPU seconds they take."""
        jobs = len(self.batches) * (1 + len(self.tasks)) + 2
        work = self.experiment.replicates * (self.generate_seconds + sum(self.seconds.values()))
        return jobs, work + cost.START_UP_SECONDS * (jobs + len(self.experiment.outputs["figures"]))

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
        return math.ceil(5 + rows / 5e6 + len(experiment.outputs["figures"]) / 10) << (attempt - 1)


class Plan:
    """The whole study."""

    def __init__(
        self, config: Any, source: str = "config/config.yaml", only: list[str] | None = None
    ) -> None:
        self.study, files = load_study(config, source)
        for name in only or []:
            require_choice("experiment", name, files)
        self.experiments = {
            name: ExperimentPlan(load_experiment(path, self.study), self.study)
            for name, path in files.items()
            if name in (only or files)
        }
        self.results = self.study.results.rstrip("/")
        self.kernels = code_digest("estimation")
        self.default = (
            [name for name, plan in self.experiments.items() if plan.experiment.outline.default]
            if self.study.experiments is None
            else list(dict.fromkeys(self.study.experiments))
        )

    def _plans(self) -> dict[Path, dict[str, Any]]:
        plans = {
            plan.directory / "plan" / f"{step}.json": content
            for plan in self.experiments.values()
            for step, content in (("collect", plan.collection), ("present", plan.presentation))
        }
        chosen = [self.experiments[name] for name in self.default]
        report = {
            "sections": [f"{plan.directory}/plan/section.json" for plan in chosen],
            "content": [digest(plan.presentation) for plan in chosen],
            "outputs": [f"{self.results}/report.html"],
        }
        return plans | {Path(self.results, ".report.json"): report}

    def write(self) -> None:
        """Bring the task and plan files up to date."""
        for plan in self.experiments.values():
            for folder, task in [
                (plan.root / "datasets", plan.data_task),
                *zip(plan.folders.values(), plan.tasks.values(), strict=True),
            ]:
                _update(folder / "task.json", task)
        for path, content in self._plans().items():
            _update(path, content)

    def discard_outdated(self) -> None:
        """Remove what was derived under an earlier plan, even if this run will not remake it."""
        for path in self._plans():
            stored = json.loads(path.read_text())
            for output in map(Path, stored["outputs"] + stored["earlier_outputs"]):
                if output.exists() and output.stat().st_mtime_ns < path.stat().st_mtime_ns:
                    output.unlink()


def _update(path: Path, content: dict[str, Any]) -> None:
    stored: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        stored = json.loads(path.read_text())
    if json.dumps({key: stored.get(key) for key in content}) != json.dumps(content):
        known = {*stored.get("outputs", []), *stored.get("earlier_outputs", [])} - {
            *content.get("outputs", [])
        }
        # Snakemake ignores a newer file whose checksum it has seen, so no two versions are alike.
        more = {
            "earlier_outputs": sorted(name for name in known if Path(name).exists()),
            "written": time.time(),
        }
        write_text(path, json.dumps({"format_version": spec.FORMAT_VERSION} | content | more))


def for_snakemake(config: dict[str, Any], workflow: Any) -> Plan:
    """The plan, or a plain message and an exit if a config has a mistake."""
    try:
        plan = Plan(dict(config), " + ".join(dict.fromkeys(map(str, workflow.configfiles))))
        if workflow.is_main_process:
            plan.write()
    except MuqError as error:
        raise SystemExit(f"Error: {error}") from None
    return plan
