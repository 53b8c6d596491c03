"""Whether any run is at work in this directory.

Snakemake's lock is a file, which a kill leaves behind. Each run and job therefore also holds a
lock of the system's, which ends with its process. Since a file system may lack those, or keep them
to one machine, a run also notes which process it is.
"""

import atexit
import fcntl
import json
import os
import shutil
import socket
import uuid
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from muq.exceptions import MuqError
from muq.study.workflow.internals import LOCKS

SCRATCH = ".snakemake/muq"
_RUNS = Path(SCRATCH, "runs")


def _open() -> int:
    os.makedirs(SCRATCH, exist_ok=True)
    return os.open(f"{SCRATCH}/alive", os.O_RDWR | os.O_CREAT, 0o666)


def hold() -> None:
    """Until this process ends."""
    with suppress(OSError):
        fcntl.flock(_open(), fcntl.LOCK_SH)


def _start_of(pid: int) -> float | None:
    """None if it has ended. A number that is used again has another start."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
            return float(process.create_time())
    return None


def sign_in() -> None:
    """Note this run, before Snakemake locks. Without a lock, earlier notes have no owner."""
    with suppress(OSError):
        if not any(LOCKS.glob("*")):
            shutil.rmtree(_RUNS, ignore_errors=True)
        _RUNS.mkdir(parents=True, exist_ok=True)
        note = (_RUNS / uuid.uuid4().hex).absolute()
        note.write_text(json.dumps([socket.gethostname(), os.getpid(), _start_of(os.getpid())]))
        atexit.register(note.unlink, missing_ok=True)


def _undecided(reason: str) -> NoReturn:
    raise MuqError(
        f"Cannot tell whether the run that holds the lock is alive: {reason}. If none is, run "
        "`snakemake --unlock`."
    )


def _any_alive() -> bool:
    runs = [json.loads(path.read_text()) for path in _RUNS.glob("*")]
    if not runs:
        _undecided("it left no note of itself")
    for host in {host for host, *_ in runs} - {socket.gethostname()}:
        _undecided(f"it was started on {host}")
    # The system's clock can be set between two looks at a start.
    return any(abs((_start_of(pid) or 0) - start) < 600 for _, pid, start in runs)


def unlock() -> str | None:
    """Remove Snakemake's lock if its run is dead, and say what was found.

    A lock in a database, from --persistence-backend db, is never touched.
    """
    if not any(LOCKS.glob("*")):
        return None
    try:
        with open(_open()) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not _any_alive():
                shutil.rmtree(LOCKS, ignore_errors=True)
                return "The last run was killed, and its lock is now removed."
    except BlockingIOError:
        pass
    except (OSError, json.JSONDecodeError) as error:
        _undecided(getattr(error, "strerror", "its note is damaged"))
    return "Another run, or a job of a killed one, is at work here, so the lock stays."
