"""A process for calls that have a time limit, since compiled code cannot be interrupted."""

import atexit
import math
import os
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, ClassVar

from muq.exceptions import MuqError, MuqWarning, collected_warnings


class Ended(Exception):
    """The call passed its limit, or took its process down."""


class Worker:
    """It serves one call after another, so a function keeps what it has loaded."""

    spent: ClassVar[float] = 0.0  # CPU seconds, by all of them

    def __init__(self) -> None:
        self.pipe, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        atexit.register(self.stop)

    @property
    def alive(self) -> bool:
        return self.process.returncode is None

    def stop(self) -> None:
        """With every process that the function has started."""
        if self.alive:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.pipe.close()

    def call(self, seconds: float | None, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            self.pipe.send((seconds, function, arguments))
            if not self.pipe.poll(seconds):
                self.stop()
                Worker.spent += seconds or 0
                raise Ended(f"took more than {seconds:g} s")
            result, messages, spent = self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            raise Ended("ended its process") from None
        Worker.spent += spent
        for message in messages:
            warnings.warn(message, MuqWarning, stacklevel=1)
        if isinstance(result, MuqError):
            raise result
        return result


def cpu_seconds() -> float:
    """Of this process and its workers."""
    return time.process_time() + Worker.spent


def _serve(pipe: Connection) -> None:
    while True:
        seconds, function, arguments = pipe.recv()
        signal.alarm(math.ceil(seconds) + 5 if seconds else 0)  # in case the job itself is killed
        start = time.process_time()
        with collected_warnings() as messages:
            try:
                result = function(*arguments)
            except MuqError as error:
                result = error
        signal.alarm(0)
        pipe.send((result, messages, time.process_time() - start))


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):
        _serve(Connection(int(sys.argv[1])))
