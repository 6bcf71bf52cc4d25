"""Work that cannot be interrupted, such as compiling, done where a signal need not wait for it."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from pdrsim.support.deadline import lone_checkpoint

T = TypeVar("T")

POLL_SECONDS = 0.1
NAME = "pdrsim background"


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
    while not wait([future], POLL_SECONDS).done:
        lone_checkpoint()
    thread.join()
    return future.result()


def work_was_left() -> bool:
    return any(thread.name == NAME for thread in threading.enumerate())
