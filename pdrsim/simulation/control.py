"""A run's link to its caller: progress going out, and a request to stop coming in."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

from pdrsim.support.team import ALONE, Team
from pdrsim.support.timing import Stopwatch, deadline

GRACE_SECONDS = 2.5  # What a run that must stop may still spend on a last frame and a proof.


class Observer:
    """This observer does nothing. The command line's shows progress, and heeds signals."""

    interrupted = False
    stage: tuple[str, int, int] | None = None  # Of longer work: a name, those done, and all.

    def show(self, activity: str, done: float = 0, total: float | None = None) -> None:
        pass


MustStop = Callable[[], str | None]  # Gives the reason to stop now, if there is one.


def never() -> None:
    """The `MustStop` of work that goes on to its end."""


class Watch(NamedTuple):
    """What the router needs of a control: a reason to stop, if there is one, and a display."""

    must_stop: MustStop = never
    show: Callable[[str], None] = lambda activity: None


UNWATCHED = Watch()


class RunControl:
    def __init__(self, observer: Observer | None = None, team: Team = ALONE) -> None:
        self.observer, self.team, self.stopwatch = observer or Observer(), team, Stopwatch()
        self.keeps_routing = False  # Even if nothing is recorded.
        self._interrupted_at = math.inf

    def reason_to_stop(self, max_seconds: float | None) -> str | None:
        """The same on every member of the team."""
        reason = None
        if max_seconds is not None and self.stopwatch.working_seconds() >= max_seconds:
            reason = "max_seconds"
        reasons = self.team.share("interrupted" if self._since_signal() >= 0 else reason)
        return min(filter(None, reasons), default=None)

    def watch(self, max_seconds: float | None) -> Watch:
        return Watch(lambda: self.reason_to_stop(max_seconds), self.observer.show)

    def _since_signal(self) -> float:
        if self.observer.interrupted:
            self._interrupted_at = min(self._interrupted_at, time.monotonic())
        return time.monotonic() - self._interrupted_at

    def limited(self, max_seconds: float | None) -> AbstractContextManager[None]:
        """Within it, long work raises Overdue once the time to finish is over."""
        limit = math.inf if max_seconds is None else max_seconds

        def has_passed() -> bool:
            overtime = self.stopwatch.working_seconds() - limit
            return max(self._since_signal(), overtime) > GRACE_SECONDS

        return deadline(has_passed, self.team)
