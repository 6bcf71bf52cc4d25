"""Where a run's time goes. Sections nest, and each second counts for the innermost alone."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

SECTIONS = ("load", "compile", "rounds", "proof", "record")


class Stopwatch:
    def __init__(self) -> None:
        self._spent = dict.fromkeys(SECTIONS, 0.0)
        self.started = self._switched = time.perf_counter()
        self._section: str | None = None

    @contextmanager
    def running(self) -> Iterator["Stopwatch"]:
        """Collect the sections of this thread."""
        token = _stopwatch.set(self)
        try:
            yield self
        finally:
            _stopwatch.reset(token)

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


_stopwatch: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)
_UNTIMED = nullcontext()


def section(name: str) -> AbstractContextManager[None]:
    stopwatch = _stopwatch.get()
    return stopwatch.counting_for(name) if stopwatch else _UNTIMED
