"""Show on stderr that a long analysis is alive, and what is doubtful in its data."""

import sys
import threading
import time
from typing import Self

from muq.exceptions import CodedWarning

_QUIET_SECONDS = 1.5  # a quicker run prints only its result, which has every warning
_SECONDS_BETWEEN_UPDATES = 0.2  # on a terminal
_SECONDS_BETWEEN_LINES = 4.0  # in a log
_ERASE_LINE = "\r\x1b[K"


class ProgressPrinter:
    """A `progress` function that prints in place on a terminal, and otherwise line by line."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._next_due = self._start + _QUIET_SECONDS
        self._on_terminal = sys.stderr.isatty()
        self._line_is_open = False
        self._lock = threading.Lock()
        self._timer: threading.Timer | None = None
        self._held: list[CodedWarning] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._timer:
            self._timer.cancel()
        with self._lock:
            self._close_line()

    def __call__(self, message: str) -> None:
        with self._lock:
            if isinstance(message, CodedWarning):
                self._hold(message)
            elif time.monotonic() >= self._next_due:
                self._show_status(message)

    def _hold(self, warning: CodedWarning) -> None:
        """Keep a warning until the run has proved to be long."""
        self._held.append(warning)
        wait = self._start + _QUIET_SECONDS - time.monotonic()
        if wait <= 0:
            self._print_held()
        elif not self._timer:
            self._timer = threading.Timer(wait, self._release)
            self._timer.start()

    def _release(self) -> None:
        with self._lock:
            self._print_held()

    def _print_held(self) -> None:
        self._close_line()
        for warning in self._held:
            print(f"muq: before sampling: {warning}", file=sys.stderr, flush=True)
        self._held.clear()

    def _close_line(self) -> None:
        if self._line_is_open:
            print(_ERASE_LINE, end="", file=sys.stderr, flush=True)
            self._line_is_open = False

    def _show_status(self, message: str) -> None:
        now = time.monotonic()
        line = f"muq: {message} ({now - self._start:.0f} s)"
        if self._on_terminal:
            print(_ERASE_LINE + line, end="", file=sys.stderr, flush=True)
            self._line_is_open = True
            self._next_due = now + _SECONDS_BETWEEN_UPDATES
        else:
            print(line, file=sys.stderr, flush=True)
            self._next_due = now + _SECONDS_BETWEEN_LINES
