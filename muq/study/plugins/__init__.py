"""A user's own functions: `file.py:name`, `package.module:name` or `file.R:name`."""

import os
import re
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from numpy.random import Generator

from muq.study.config.spec import Plugin
from muq.study.generating.dataset import frame_of
from muq.study.plugins import python
from muq.study.plugins.python import PluginError, Unavailable
from muq.study.plugins.r import FrameColumns, RSession
from muq.study.plugins.worker import Ended, PythonWorker, cpu_seconds

__all__ = [
    "FrameColumns",
    "PluginError",
    "Unavailable",
    "call",
    "cpu_seconds",
    "is_r",
    "lacks",
    "prepare",
    "require_signature",
    "sources_of",
    "stop_workers",
    "wanted",
]

_WORKERS: dict[tuple[str, str | None], Any] = {}


def is_r(plugin: Plugin) -> bool:
    return str(plugin.function).rpartition(":")[0].lower().endswith(".r")


def _parts(plugin: Plugin) -> tuple[str, str]:
    source, _, name = str(plugin.function).rpartition(":")
    in_file = source.endswith(".py") or is_r(plugin)
    if not (name and (in_file or re.fullmatch(r"\w+(\.\w+)*", source))):
        raise PluginError(
            f"Cannot use '{plugin.function}'. Write it as path/to/file.py:function_name, "
            "file.R:name or package.module:name.",
            key="function",
        )
    if in_file and not Path(source).is_file():
        raise PluginError(
            f"There is no file {source}. Give a path relative to the study's directory.",
            key="function",
        )
    return source, name


def sources_of(plugin: Plugin) -> list[str]:
    source = _parts(plugin)[0]
    return [source] if is_r(plugin) else python.sources_of(source)


def lacks(plugin: Plugin) -> str:
    """What to install before it can run here, in words."""
    if is_r(plugin) and not shutil.which("Rscript"):
        return f"{plugin.function} needs R, and there is no Rscript on the path. Install R."
    return ""


def require_signature(plugin: Plugin, count: int, offered: Iterable[str] = ()) -> None:
    """For `count` arguments before the stream. R checks its own at the first call."""
    source, name = _parts(plugin)
    if not is_r(plugin):
        python.keywords(source, name, count + 1, plugin.options, list(offered))


def _worker(plugin: Plugin) -> Any:
    """One process for each function of a job."""
    place = os.getcwd(), plugin.function
    if place not in _WORKERS or not _WORKERS[place].alive:
        if lacking := lacks(plugin):
            raise Unavailable(lacking, key="function")
        _WORKERS[place] = (RSession if is_r(plugin) else PythonWorker)(*_parts(plugin))
    return _WORKERS[place]


def prepare(plugin: Plugin) -> None:
    """Start and load what it needs, which is no part of a call's time."""
    if is_r(plugin) or plugin.timeout:
        _worker(plugin)
    else:
        python.prepare(*_parts(plugin))


def stop_workers() -> None:
    for worker in _WORKERS.values():
        worker.stop()


def wanted(plugin: Plugin, count: int, offered: Iterable[str]) -> list[str]:
    """Those that it asks for, by the name of a parameter without a default."""
    if is_r(plugin):
        names = _worker(plugin).required[count:]
        return [one for one in names if one in offered and one not in plugin.options]
    return python.keywords(*_parts(plugin), count + 1, plugin.options, list(offered))


def _for_python(value: Any) -> Any:
    return frame_of(value) if isinstance(value, FrameColumns) else value


def call(
    plugin: Plugin,
    arguments: tuple[Any, ...],
    rng: Generator,
    more: Mapping[str, Any] | None = None,
) -> Any:
    """Python gets `rng` after the arguments, and R is seeded from it."""
    options = {**plugin.options, **(more or {})}
    if not is_r(plugin):
        arguments = tuple(map(_for_python, arguments))
        options = {key: _for_python(value) for key, value in options.items()}
    try:
        if is_r(plugin) or plugin.timeout:
            return _worker(plugin).call(plugin.timeout, arguments, rng, options)
    except Ended as ended:
        raise PluginError(
            f"{plugin.function} {ended}. Correct the function, or raise its timeout.",
            key="function",
        ) from None
    return python.call(*_parts(plugin), (*arguments, rng), options)
