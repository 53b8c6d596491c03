"""Name work by everything that its result depends on, so that nothing stale is reused."""

import ast
import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from muq.exceptions import MuqError

PACKAGE = Path(__file__).parents[2]
_SHARED = [
    "study/running/batches.py",
    "study/generating/dataset.py",
    "study/generating/streams.py",
    "study/plugins/*.py",
    "study/plugins/*.R",
    "reading/columns.py",
]
# The source files, and then the libraries, behind each kind of work.
_CODE = {
    "simulation": (
        [
            *_SHARED,
            "study/generating/*.py",
            "amputation/*.py",
            "inference/families/*.py",
            "design/expressions.py",
            "design/formula.py",
            "design/numbers.py",
            "design/products.py",
            "inference/model/clusters.py",
            "inference/model/sources.py",
        ],
        ["numpy", "scipy"],
    ),
    "reading": (
        ["reading/*.py", "design/*.py", "inference/model/sources.py", "datasets/*.csv"],
        ["pandas"],
    ),
    "estimation": (
        [
            *_SHARED,
            "study/estimation/*.py",
            "analysis/*.py",
            "study/baselines.py",
            "study/config/estimands.py",
            "study/config/options.py",
            "design/*.py",
            "inference/**/*.py",
        ],
        ["numpy", "scipy", "numba"],
    ),
    "plugin": (["api/*.py", "results/*.py", "reading/*.py", "amputation/*.py"], ["pandas"]),
    "sklearn": ([], ["scikit-learn"]),
    "collection": (
        ["study/running/collect.py", "study/summaries/header.py", "study/summaries/results.py"],
        [],
    ),
    "presentation": (
        ["report/**/*.py", "report/templates/*", "study/summaries/*.py", "inference/methods.py"],
        ["matplotlib", "seaborn", "latex2mathml"],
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


def _users_digest(path: str) -> str:
    """Python counts without its comments and layout."""
    with suppress(OSError, SyntaxError, ValueError):
        if path.endswith(".py"):
            return digest(ast.dump(ast.parse(Path(path).read_bytes())))
    return file_digest(path)


def _version(library: str) -> str:
    with suppress(PackageNotFoundError):  # an extra
        return version(library)
    return ""


def code_digest(*kinds: str) -> str:
    sources = sorted(
        {path for kind in kinds for pattern in _CODE[kind][0] for path in PACKAGE.glob(pattern)}
    )
    libraries = sorted({name for kind in kinds for name in _CODE[kind][1]})
    return digest([[file_digest(path) for path in sources], list(map(_version, libraries))])


class Snapshot:
    """The code and the user's files as they are now. Each is read once."""

    def __init__(self) -> None:
        self.code, self.file = cache(code_digest), cache(_users_digest)

    def of(self, kinds: Iterable[str], files: Iterable[str] = ()) -> Dependencies:
        kinds, files = sorted(set(kinds)), sorted(set(files))
        return Dependencies(kinds, self.code(*kinds), {path: self.file(path) for path in files})

    def changed(self, planned: Dependencies) -> str | None:
        """What is no longer as planned."""
        for path, known in planned.files.items():
            if not Path(path).is_file() or self.file(path) != known:
                return path
        return None if self.code(*planned.kinds) == planned.code else "muq's code or a library"


def require_unchanged(planned: Dependencies) -> None:
    """Refuse to store a result under the name of code or files that have since been edited."""
    if changed := Snapshot().changed(planned):
        raise MuqError(f"{changed} has changed since this run was planned. Start snakemake again.")
