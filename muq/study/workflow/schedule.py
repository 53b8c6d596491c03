"""The jobs of one run as plain values, with the paths that the rules use."""

import json
from dataclasses import asdict, dataclass, field
from typing import Self

from muq.study.running.products import Product


@dataclass(frozen=True)
class Job:
    inputs: list[str]
    outputs: list[str]
    megabytes: int
    minutes: int
    instructions: str = ""  # the file that tells it what to do
    product: Product | None = None  # of outputs with fixed names
    seconds: float = 0.0  # expected
    replicates: float = 0.0  # its share of the run's
    lacks: str = ""  # what it needs and this machine does not have
    experiment: str = ""


@dataclass(frozen=True)
class Steps:
    """Of one experiment."""

    name: str
    collected: list[str]
    presented: list[str]
    captions: dict[str, str] = field(default_factory=dict)  # for `snakemake --report`, by output
    mistake: str = ""  # in its config. It then has one job, which fails


@dataclass(frozen=True)
class Schedule:
    results: str
    home: str  # the directory that the configs' paths start from
    default: list[str]
    experiments: dict[str, Steps]
    jobs: dict[str, Job]  # by first output

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        jobs = {
            key: Job(**one | {"product": one["product"] and Product(**one["product"])})
            for key, one in stored["jobs"].items()
        }
        steps = {name: Steps(**one) for name, one in stored["experiments"].items()}
        return cls(**stored | {"jobs": jobs, "experiments": steps})
