"""What the plan tells each kind of job, in a JSON file."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError

from muq.exceptions import MuqError
from muq.files import read_json
from muq.study.config.output_files import Outputs
from muq.study.config.scenario import Assignment, Generation, Scenario
from muq.study.running.identity import Dependencies
from muq.study.summaries.header import Header


class Instructions(BaseModel):
    model_config = ConfigDict(defer_build=True)

    @classmethod
    def read(cls, path: str | Path) -> Self:
        try:
            return cls.model_validate(read_json(path))
        except ValidationError:
            raise MuqError(f"Cannot use {path}. Delete it and run again.") from None


class Task(Instructions):
    """For the batches in one directory."""

    experiment: str
    seed: int
    depends: Dependencies
    identity: str = ""


class DataTask(Task):
    scenarios: list[Generation]
    names: list[list[str]]  # of each scenario's columns


class MethodTask(Task):
    scenarios: list[Assignment]
    label: str
    terms: list[str]
    data_identity: str


class Collection(Instructions):
    header: Header
    identities: dict[str, str]  # of each method's task
    folders: dict[str, str]
    batches: list[str]
    code: str
    outputs: list[str]


class Presentation(Instructions):
    experiment: str
    collection: str
    directory: str
    figure_directory: str
    title: str
    description: str
    replicates: int  # that the design asks for, which a run may override
    true_terms: list[str]
    config: str  # the experiment's file
    study: dict[str, int | None]  # the settings that concern it
    scenarios: list[Scenario]
    wanted: Outputs
    code: str
    outputs: list[str]


class Overview(Instructions):
    sections: list[str]
    content: list[str]
    outputs: list[str]
