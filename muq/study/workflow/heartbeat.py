"""Whether any run is at work in this directory.

Snakemake's lock is a file, which a kill leaves behind. Each run and job therefore also holds a
lock of the system's, which ends with its process.
"""

import fcntl
import os
import shutil
from contextlib import suppress
from pathlib import Path

from muq.exceptions import MuqError

SCRATCH = ".snakemake/muq"
_LOCKS = Path(".snakemake/locks")


def _open() -> int:
    os.makedirs(SCRATCH, exist_ok=True)
    return os.open(f"{SCRATCH}/alive", os.O_RDWR | os.O_CREAT, 0o666)


def hold() -> None:
    """Until this process ends. Where locks do not work, `unlock` fails as well."""
    with suppress(OSError):
        fcntl.flock(_open(), fcntl.LOCK_SH)


def unlock() -> str | None:
    """Remove Snakemake's lock if its run is dead, and say what was found."""
    if not any(_LOCKS.glob("*")):
        return None
    try:
        with open(_open()) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(_LOCKS, ignore_errors=True)
    except BlockingIOError:
        return "Another run, or a job of a killed one, is at work here, so the lock stays."
    except OSError as error:
        raise MuqError(
            f"Cannot tell whether another run is alive: {error.strerror}. If none is, run "
            "`snakemake --unlock`."
        ) from None
    return "The last run was killed, and its lock is now removed."
