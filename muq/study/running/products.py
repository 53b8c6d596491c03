"""Files with fixed names, and the record of what they were made from.

The record alone says whether they are current. Their dates and Snakemake's metadata do not, since
copying a study or `--touch` changes those.
"""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

from muq.exceptions import MuqError
from muq.files import write_text


class State(StrEnum):
    ABSENT = "not made yet"
    OUTDATED = "outdated"
    INCOMPLETE = "incomplete"
    CURRENT = "current"


def _read(record: str) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(Path(record).read_bytes()))
    return {}


@dataclass(frozen=True)
class Product:
    identity: str
    outputs: list[str]
    records: list[str]  # one in each directory of the outputs, as two runs may share just one
    settings: dict[str, int] = field(default_factory=dict)  # to name what differs

    @property
    def state(self) -> State:
        there = [Path(output).exists() for output in self.outputs]
        if not any(there):
            return State.ABSENT
        if any(_read(record).get("identity") != self.identity for record in self.records):
            return State.OUTDATED
        return State.CURRENT if all(there) else State.INCOMPLETE

    def describe(self) -> str:
        state, stored = self.state, _read(self.records[0]).get("settings", {})
        other = [f"{key} = {v}" for key, v in stored.items() if v != self.settings.get(key)]
        return (
            f"{state} (made with {', '.join(other)})"
            if other and state == State.OUTDATED
            else state
        )

    def require_current(self) -> None:
        if self.state != State.CURRENT:
            raise MuqError(
                f"{self.outputs[0]} is {self.describe()}. Run snakemake again, with every rule."
            )

    def _write(self, **content: Any) -> None:
        for record in self.records:
            write_text(record, json.dumps(content))

    @contextmanager
    def making(self) -> Iterator[None]:
        """The outputs count as outdated until the block has ended well, with no other writer."""
        writer = uuid.uuid4().hex
        self._write(writer=writer)
        yield
        if any(_read(record).get("writer") != writer for record in self.records):
            self._write()
            raise MuqError(
                f"Another run wrote {self.outputs[0]} or its figures at the same time. Run again "
                "when it has ended."
            )
        self._write(identity=self.identity, settings=self.settings)
