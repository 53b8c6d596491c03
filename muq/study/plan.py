"""The study as a Snakefile sees it.

Directories made by `muq init` have a Snakefile of their own, which calls `for_snakemake` and reads
`results`, `default` and each experiment's `collected` and `presented`. Those names must stay.
"""

from pathlib import Path
from typing import Any

from muq.exceptions import MuqError, require_choice
from muq.study.config.experiment import load_experiment, load_study
from muq.study.running.identity import code_digest, digest
from muq.study.running.plan_files import discard_older_outputs, update
from muq.study.running.planning import ExperimentPlan
from muq.study.running.tasks import Instructions, Overview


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

    def _plans(self) -> dict[Path, Instructions]:
        plans: dict[Path, Instructions] = {
            plan.directory / "plan" / f"{step}.json": content
            for plan in self.experiments.values()
            for step, content in (("collect", plan.collection), ("present", plan.presentation))
        }
        chosen = [self.experiments[name] for name in self.default]
        plans[Path(self.results, ".report.json")] = Overview(
            sections=[f"{plan.directory}/plan/section.json" for plan in chosen],
            content=[digest(plan.presentation.model_dump(mode="json")) for plan in chosen],
            outputs=[f"{self.results}/report.html"],
        )
        return plans

    def write(self) -> None:
        """Bring the task and plan files up to date."""
        for plan in self.experiments.values():
            update(plan.root / "datasets/task.json", plan.data_task)
            for label, task in plan.tasks.items():
                update(plan.folders[label] / "task.json", task)
        for path, content in self._plans().items():
            update(path, content)

    def discard_outdated(self) -> None:
        """Remove what was derived under an earlier plan, even if this run will not remake it."""
        for path in self._plans():
            discard_older_outputs(path)


def for_snakemake(config: dict[str, Any], workflow: Any) -> Plan:
    """The plan, or a plain message and an exit if a config has a mistake."""
    try:
        plan = Plan(dict(config), " + ".join(dict.fromkeys(map(str, workflow.configfiles))))
        if workflow.is_main_process:
            plan.write()
    except MuqError as error:
        raise SystemExit(f"Error: {error}") from None
    return plan
