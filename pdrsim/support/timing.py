"""Long work: where its time goes, how it shows progress, and how a deadline or Ctrl-C ends it."""

import logging
import threading
import time

# The module `signal` wraps these to make enums of handlers, which takes longer than a small round.
from _signal import SIGINT, default_int_handler, getsignal, signal
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeAlias, TypeVar

from pdrsim.support.team import ALONE, Team

T = TypeVar("T")
Show: TypeAlias = Callable[[str, float, float], None]  # Takes an activity, a part and a whole.

SECTIONS = ("load", "compile", "rounds", "proof", "record")
POLL_SECONDS = 0.1
SILENT_SECONDS = 20.0  # After each such span, work that is still going says so.
BACKGROUND_THREAD = "pdrsim background"
STILL_AT_WORK = "Still compiling a kernel, after %.0f s. Ctrl-C ends it."

# Work deep in a run finds these through its thread's context, so no caller has to pass them on.
_stopwatch = ContextVar["Stopwatch | None"]("stopwatch", default=None)
_show = ContextVar[Show]("show", default=lambda activity, done, total: None)
_deadline = ContextVar[tuple[Callable[[], bool], Team]]("deadline", default=(lambda: False, ALONE))
_UNTIMED = nullcontext()


@contextmanager
def _holding(variable: ContextVar[Any], value: T) -> Iterator[T]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


class Stopwatch:
    """Sections nest, and each second counts for the innermost alone."""

    def __init__(self) -> None:
        self._spent = dict.fromkeys(SECTIONS, 0.0)
        self.started = self._switched = time.perf_counter()
        self._section: str | None = None

    def running(self) -> AbstractContextManager["Stopwatch"]:
        """Collect the sections of this thread."""
        return _holding(_stopwatch, self)

    def switch(self, section: str | None) -> str | None:
        """Count for another section from now on, and return the one before."""
        now, before = time.perf_counter(), self._section
        if before is not None:
            self._spent[before] += now - self._switched
        self._section, self._switched = section, now
        return before

    @contextmanager
    def counting_for(self, section: str) -> Iterator[None]:
        outer = self.switch(section)
        try:
            yield
        finally:
            self.switch(outer)

    def seconds(self) -> dict[str, float]:
        self.switch(self._section)
        return {**self._spent, "total": self._switched - self.started}

    def working_seconds(self) -> float:
        """The time that counts towards a limit: all but loading and compiling."""
        seconds = self.seconds()
        return seconds["total"] - seconds["load"] - seconds["compile"]


def section(name: str) -> AbstractContextManager[None]:
    stopwatch = _stopwatch.get()
    return stopwatch.counting_for(name) if stopwatch else _UNTIMED


def showing_progress(show: Show) -> AbstractContextManager[Any]:
    return _holding(_show, show)


def show_progress(activity: str, done: float, total: float) -> None:
    _show.get()(activity, done, total)


class Overdue(Exception):
    """Whoever set the deadline catches this, and answers with what is known."""


def deadline(has_passed: Callable[[], bool], team: Team = ALONE) -> AbstractContextManager[Any]:
    return _holding(_deadline, (has_passed, team))


def checkpoint() -> None:
    """Leave the work if its deadline has passed. All members must pass the same checkpoints."""
    has_passed, team = _deadline.get()
    if any(team.share(has_passed())):
        raise Overdue


def lone_checkpoint() -> None:
    """For work that members do at their own pace, which a team cannot leave."""
    if _deadline.get()[1].size == 1:
        checkpoint()


def interruptibly(work: Callable[[], T]) -> T:
    """Compiling ignores signals, so it gets a thread. Ctrl-C or a deadline ends the wait."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, name=BACKGROUND_THREAD, daemon=True)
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
    return any(thread.name == BACKGROUND_THREAD for thread in threading.enumerate())


def _hold(*_: object) -> None:
    signal(SIGINT, default_int_handler)  # A second Ctrl-C acts at once.


def hold_interrupt() -> bool:
    """Make a first Ctrl-C wait, and return whether it will. A program's own handler stays."""
    if getsignal(SIGINT) is not default_int_handler:
        return False
    try:
        signal(SIGINT, _hold)
    except ValueError:  # Only the main thread sets handlers, and no other is ever interrupted.
        return False
    return True


def release_interrupt() -> bool:
    """Return whether a Ctrl-C has come since `hold_interrupt`."""
    return signal(SIGINT, default_int_handler) is default_int_handler
