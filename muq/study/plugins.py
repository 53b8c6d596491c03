"""Functions from a user's own files."""

import functools
import importlib.util
import inspect
import os
import sys
import traceback
from collections.abc import Callable
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any

from muq.exceptions import MuqError, require_choice
from muq.study.config.spec import Plugin
from muq.study.worker import Ended, Worker

_WORKERS: dict[tuple[str, str | None], Worker] = {}


def source_of(reference: str) -> str:
    path, colon, name = reference.rpartition(":")
    if not (colon and path.endswith(".py") and name):
        raise MuqError(
            f"Cannot use '{reference}'. Write it as path/to/file.py:function_name.", key="function"
        )
    return path


def _search_path(path: str | Path) -> list[str]:
    """A user's file may import modules that lie beside it, or in the study's directory."""
    return [str(Path(path).absolute().parent), os.getcwd()]


def sources_of(reference: str) -> list[str]:
    """The function's file, and those of the user's own modules that it imports."""
    path = source_of(reference)
    finder = ModuleFinder(_search_path(path), excludes=["muq"])
    try:
        finder.run_script(path)
    except (SyntaxError, ImportError) as error:
        raise MuqError(_failure(path, error), key="function") from None
    files = (getattr(module, "__file__", None) for module in finder.modules.values())
    return [os.path.relpath(file) for file in files if file]


def _failure(path: str, error: BaseException) -> str:
    lines = [
        frame.lineno
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename) == Path(path).absolute()
    ]
    return (
        f"{path}{f', line {lines[-1]},' if lines else ''} raised {type(error).__name__}: {error}. "
        "Correct the function."
    )


@functools.cache
def _load(path: Path, content: bytes) -> Any:
    spec = importlib.util.spec_from_loader(f"muq_plugin_{abs(hash(path))}", None)
    assert spec
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    module.__file__ = str(path)
    sys.path += [folder for folder in _search_path(path) if folder not in sys.path]
    # Compiled from the text itself: cached bytecode can miss an edit made within the same second.
    exec(compile(content, path, "exec"), module.__dict__)
    return module


def load(reference: str) -> Callable[..., Any]:
    """The function that `path/to/file.py:name` refers to."""
    path, name = source_of(reference), reference.rpartition(":")[2]
    if not Path(path).is_file():
        raise MuqError(
            f"There is no file {path}. Give a path relative to the study's directory.",
            key="function",
        )
    try:
        module = _load(Path(path).absolute(), Path(path).read_bytes())
    except Exception as error:
        raise MuqError(_failure(path, error), key="function") from error
    require_choice(
        f"function in {path}:",
        name,
        [n for n, value in vars(module).items() if callable(value)],
        key="function",
    )
    return getattr(module, name)


def require_signature(reference: str, *arguments: Any, **keywords: Any) -> None:
    signature = inspect.signature(load(reference))
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise MuqError(
            f"Cannot call {reference}{signature}: {error}. Correct the options or the function.",
            key="options",
        ) from None


def _call(reference: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    function = load(reference)
    try:
        return function(*arguments, **options)
    except MuqError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(_failure(source_of(reference), error), key="function") from error


def _prepare(reference: str) -> None:
    importlib.import_module("pandas")
    load(reference)


def call(plugin: Plugin, *arguments: Any) -> Any:
    reference, place = str(plugin.function), (os.getcwd(), plugin.function)
    if plugin.timeout is None:
        return _call(reference, arguments, plugin.options)
    try:
        if place not in _WORKERS or not _WORKERS[place].alive:
            _WORKERS[place] = Worker()
            _WORKERS[place].call(
                None, _prepare, reference
            )  # imports do not count against the limit
        return _WORKERS[place].call(plugin.timeout, _call, reference, arguments, plugin.options)
    except Ended as ended:
        raise PluginError(
            f"{reference} {ended}. Correct the function, or raise its timeout.", key="function"
        ) from None


class PluginError(MuqError):
    """A user's function is at fault, not the data that it was given."""
