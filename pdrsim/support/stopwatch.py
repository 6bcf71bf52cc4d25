"""Where a run's time goes. Sections nest, and each second counts for the innermost alone."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SECTIONS = ("load", "compile", "rounds", "proof", "record")


class Stopwatch:
    def __init__(self) -> None:
        self.spent = dict.fromkeys(SECTIONS, 0.0)
        self.started = time.perf_counter()

    @contextmanager
    def running(self) -> Iterator["Stopwatch"]:
        """Collect the sections of this thread."""
        token = _stopwatch.set(self)
        try:
            yield self
        finally:
            _stopwatch.reset(token)

    def seconds(self) -> dict[str, float]:
        return {**self.spent, "total": time.perf_counter() - self.started}

    def working_seconds(self) -> float:
        """The time that counts towards a limit: all but loading and compiling."""
        return self.seconds()["total"] - self.spent["load"] - self.spent["compile"]


_stopwatch: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


@contextmanager
def section(name: str) -> Iterator[None]:
    stopwatch = _stopwatch.get()
    if stopwatch is None:
        yield
        return
    started, counted = time.perf_counter(), sum(stopwatch.spent.values())
    try:
        yield
    finally:
        inner = sum(stopwatch.spent.values()) - counted
        stopwatch.spent[name] += time.perf_counter() - started - inner
