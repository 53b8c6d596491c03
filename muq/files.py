"""Write files whole or not at all."""

import json
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from muq.exceptions import MuqError

FIT_SUFFIX = ".muq"  # of a saved fit


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Give a temporary path that takes the place of `path` once the block has succeeded."""
    path = Path(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.part{path.suffix}")
    try:
        if target.exists() and not target.is_file():
            raise MuqError(f"Cannot write {path}: it is not an ordinary file. Give a file's name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise MuqError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or choose a "
            "writable place, then run again."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def read_json(path: str | Path) -> Any:
    try:
        return json.loads(Path(path).read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise MuqError(f"Cannot read {path}: {error}. Delete it and run again.") from error


def json_ready(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by null."""
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list):
        return [json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
