"""Compile the kernels with Numba, once per source version and kind of CPU.

Numba's own cache notices no change in a helper that lives in another file, and its index is
not safe when different CPUs write to it at once. So each combination of source, Numba version
and CPU gets a directory of its own, outside the installation, and compiling takes a lock.
"""

import atexit
import functools
import gc
import hashlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from muq.exceptions import MuqError
from muq.inference.kernels.compiler import Helper, HelperCompiler, KernelCompiler

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise MuqError("muq's kernels cannot run uncompiled. Unset NUMBA_DISABLE_JIT, and run again.")

# Kernels allocate nothing, so they do without Numba's reference counting (`_nrt`), which would
# cost more than the arithmetic on small matrices. Fused multiply-add is the only liberty taken.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS: dict[str, Any] = {**_OPTIONS, "nopython": True, "no_cpython_wrapper": True}
_INLINE_OPTIONS: dict[str, Any] = {**_HELPER_OPTIONS, "forceinline": True}
_FIRST_CALL = threading.Lock()


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return Helper(function, {}, dict(_HELPER_OPTIONS), HelperCompiler)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that is too small to be worth a call."""
    return Helper(function, {}, dict(_INLINE_OPTIONS), HelperCompiler)


def cache_root() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("MUQ_CACHE_DIR") or Path(user_cache, "muq"))


@functools.cache
def cache_directory(folder: Path) -> Path:
    """Where the kernels of this folder, compiled for this CPU, are kept."""
    digest, shared = hashlib.sha256(), Path(__file__).parent
    callable_from_it = folder, shared, shared.parent / "families" / "kernels"
    for source in (path for one in callable_from_it for path in sorted(one.glob("*.py"))):
        digest.update(source.read_bytes())
    machine = (
        _OPTIONS,
        sys.version,
        numba.__version__,
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
        *(os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "BOUNDSCHECK")),
    )
    digest.update(repr(machine).encode())
    directory = cache_root() / digest.hexdigest()[:16]
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        print(
            f"muq: cannot write to {directory.parent}; set MUQ_CACHE_DIR to a writable "
            "directory to keep the compiled kernels.",
            file=sys.stderr,
        )
        directory = Path(tempfile.mkdtemp(prefix="muq-"))
        atexit.register(shutil.rmtree, directory, ignore_errors=True)
    return directory


class _Cache(FunctionCache):
    """Numba's cache, for which a damaged file or a full disk only means compiling again."""

    def __init__(self, function: Callable[..., Any], directory: Path) -> None:
        config: Any = numba.config
        setting, config.CACHE_DIR = config.CACHE_DIR, str(directory)
        try:
            super().__init__(function)
        finally:
            config.CACHE_DIR = setting
        # The directory's name stands for the source, wherever that lies and whenever it was saved.
        self._cache_path = str(directory)
        self._cache_file = IndexDataCacheFile(str(directory), self._impl.filename_base, 0)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The base class first imports everything needed to compile, which doubles start-up.
        try:
            return self._load_overload(sig, target_context)
        except Exception:
            self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            print(f"muq: cannot store a kernel in {self.cache_path}: {error}", file=sys.stderr)


class Kernel:
    """A compiled function that Python calls. It releases the interpreter lock."""

    def __init__(self, function: Callable[..., Any], name: str = "") -> None:
        self.dispatcher = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(
            function
        )
        self.name = name or function.__name__
        self.folder = Path(function.__code__.co_filename).parent
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> Any:
        if not self.dispatcher.overloads:
            with _FIRST_CALL:
                self._load(tuple(numba.typeof(argument) for argument in arguments))
        return self.dispatcher(*arguments)

    def _load(self, signature: tuple[Any, ...]) -> None:
        if self.dispatcher.overloads:
            return
        directory = cache_directory(self.folder)
        cache = self.dispatcher._cache = _Cache(self.dispatcher.py_func, directory)
        if not self._restore(cache, signature):
            from filelock import FileLock

            with ExitStack() as stack:
                with suppress(OSError, NotImplementedError):  # some file systems have no locks
                    stack.enter_context(
                        FileLock(directory / f"{self.dispatcher.py_func.__name__}.lock")
                    )
                if not self._restore(cache, signature):
                    print(f"muq: compiling {self.name}, once for this machine.", file=sys.stderr)
                    if gc.isenabled():  # compiling makes many objects and little garbage
                        gc.disable()
                        stack.callback(gc.enable)
                    self.dispatcher.compile(signature)

    def _restore(self, cache: _Cache, signature: tuple[Any, ...]) -> bool:
        compiled = cache.load_overload(signature, self.dispatcher.targetctx)
        if compiled is not None:
            self.dispatcher.add_overload(compiled)
        return compiled is not None
