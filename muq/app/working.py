"""Run an analysis in a process of its own, so that it holds up no other tab and can be stopped."""

import asyncio
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

from muq.app.request import Answer, Request
from muq.exceptions import CodedWarning, MuqError


def _work(request: Request, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server ends it
    lock, due = threading.Lock(), 0.0

    def progress(message: str) -> None:
        nonlocal due
        with lock:
            if isinstance(message, CodedWarning):
                pipe.send(message)
            elif time.monotonic() > due:
                pipe.send(message)
                due = time.monotonic() + 0.2

    try:
        try:
            pipe.send(request.run(progress))
        except MuqError as error:
            pipe.send(error)
    except BrokenPipeError:  # the server is gone
        os._exit(1)


async def answer(request: Request, progress: Callable[[str], None]) -> Answer | MuqError:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(request, theirs), daemon=True)
    with theirs:
        process.start()
    try:
        while True:
            while not ours.poll():
                await asyncio.sleep(0.1)
            message = ours.recv()
            if not isinstance(message, str):
                return message
            progress(message)
    except (EOFError, OSError):
        return MuqError(
            "The analysis ended without an answer. The terminal that runs muq says why."
        )
    finally:
        process.kill()
        process.join()
        ours.close()
