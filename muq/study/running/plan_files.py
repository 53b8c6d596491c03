"""Keep the files that instruct the jobs up to date.

What is derived from the batches keeps a fixed name and depends on a plan file, which is rewritten
only when its content changes.
"""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from muq.files import write_text
from muq.study.config import spec
from muq.study.running.tasks import Instructions


def update(path: Path, instructions: Instructions) -> None:
    content = instructions.model_dump(mode="json")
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


def discard_older_outputs(path: Path) -> None:
    stored = json.loads(path.read_text())
    for output in map(Path, stored["outputs"] + stored["earlier_outputs"]):
        if output.exists() and output.stat().st_mtime_ns < path.stat().st_mtime_ns:
            output.unlink()
