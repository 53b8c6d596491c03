"""Name work by everything that its result depends on, so that nothing stale is reused."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from muq.exceptions import MuqError

PACKAGE = Path(__file__).parents[2]
_SHARED = [
    "study/running/batches.py",
    "study/generating/dataset.py",
    "study/generating/streams.py",
    "study/plugins.py",
    "reading/columns.py",
]
# The source files, and then the libraries, behind each kind of work.
_CODE = {
    "simulation": (
        [*_SHARED, "study/generating/*.py", "amputation/*.py", "inference/families/*.py"],
        ["numpy", "scipy"],
    ),
    "reading": (["reading/*.py", "design/*.py", "inference/sources.py"], ["pandas"]),
    "estimation": (
        [
            *_SHARED,
            "study/running/estimate.py",
            "study/config/options.py",
            "study/questions.py",
            "design/*.py",
            "inference/**/*.py",
        ],
        ["numpy", "scipy", "numba"],
    ),
    "plugin": (["api/**/*.py", "reading/*.py", "amputation/*.py"], ["pandas"]),
    "collection": (
        ["study/running/collect.py", "study/summaries/header.py", "study/summaries/results.py"],
        [],
    ),
    "presentation": (
        ["report/**/*.py", "report/templates/*", "study/summaries/*.py", "inference/methods.py"],
        ["matplotlib"],
    ),
}


@dataclass(frozen=True)
class Dependencies:
    kinds: list[str]
    code: str
    files: dict[str, str]  # the digest of each of the user's


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:12]


def file_digest(path: str | Path) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise MuqError(f"Cannot read {path}: {error.strerror}. Check its path.") from None


def code_digest(*kinds: str) -> str:
    sources = sorted(
        {path for kind in kinds for pattern in _CODE[kind][0] for path in PACKAGE.glob(pattern)}
    )
    libraries = sorted({name for kind in kinds for name in _CODE[kind][1]})
    return digest([[file_digest(path) for path in sources], [version(name) for name in libraries]])


def dependencies(kinds: Iterable[str], files: Iterable[str]) -> Dependencies:
    kinds = sorted(set(kinds))
    digests = {path: file_digest(path) for path in sorted(set(files))}
    return Dependencies(kinds, code_digest(*kinds), digests)


def require_unchanged(planned: Dependencies) -> None:
    """Refuse to store a result under the name of code or files that have since been edited."""
    now = dependencies(planned.kinds, planned.files)
    if now != planned:
        changed = next(
            (path for path in now.files if now.files[path] != planned.files[path]),
            "muq's code or a library",
        )
        raise MuqError(f"{changed} has changed since this run was planned. Start snakemake again.")
