"""The plan of a whole study."""

from pathlib import Path
from typing import Any

from muq.exceptions import require_choice
from muq.study.config.experiment import load_experiment, load_study
from muq.study.running.identity import Snapshot, digest
from muq.study.running.planning import ExperimentPlan
from muq.study.running.products import Product
from muq.study.running.tasks import Overview


class Plan:
    def __init__(
        self, config: Any, source: str = "config/config.yaml", only: list[str] | None = None
    ) -> None:
        self.study, self.files = load_study(config, source)
        for name in only or []:
            require_choice("experiment", name, self.files)
        snapshot = Snapshot()
        self.experiments = {
            name: ExperimentPlan(load_experiment(path, self.study), self.study, snapshot)
            for name, path in self.files.items()
            if name in (only or self.files)
        }
        self.results = Path(self.study.results)
        self.kernels = snapshot.code("estimation")
        self.default = (
            [name for name, plan in self.experiments.items() if plan.experiment.outline.default]
            if self.study.experiments is None
            else list(dict.fromkeys(self.study.experiments))
        )

    @property
    def overview(self) -> Overview:
        chosen = [self.experiments[name] for name in self.default]
        sections = {plan.section: plan.presentation.product for plan in chosen}
        identity = digest([product.identity for product in sections.values()])
        outputs, records = [f"{self.results}/report.html"], [f"{self.results}/.reported.json"]
        return Overview(sections=sections, product=Product(identity, outputs, records))

    def strays(self) -> list[Path]:
        """The results of experiments that have no config."""
        found = (path.parent for path in self.results.glob("*/replicates.parquet"))
        return sorted(path for path in found if path.name not in self.files)
