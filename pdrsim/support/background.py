"""Compiling, which cannot be interrupted, done where a signal need not wait for it."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from pdrsim.support.deadline import lone_checkpoint

T = TypeVar("T")

POLL_SECONDS = 0.1
SILENT_SECONDS = 20.0  # After each such span, work that is still going says so.
NAME = "pdrsim background"
STILL_AT_WORK = "Still compiling a kernel, after %.0f s. Ctrl-C ends it."


def interruptibly(work: Callable[[], T]) -> T:
    """Ctrl-C or a deadline ends the wait, and leaves the work to finish unseen."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, name=NAME, daemon=True)
    thread.start()
    started = spoken = time.monotonic()
    while not wait([future], POLL_SECONDS).done:
        lone_checkpoint()
        if time.monotonic() > spoken + SILENT_SECONDS:
            spoken = time.monotonic()
            logging.getLogger("pdrsim").warning(STILL_AT_WORK, spoken - started)
    thread.join()
    return future.result()


def work_was_left() -> bool:
    return any(thread.name == NAME for thread in threading.enumerate())
