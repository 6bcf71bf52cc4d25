"""The outside world's hold on a run: progress going out, and a request to stop coming in."""

from pdrsim.support.stopwatch import Stopwatch
from pdrsim.support.team import ALONE, Team


class Observer:
    """It does nothing. The command line's shows progress, and sets the flag on a signal."""

    interrupted = False

    def show(self, activity: str, done: float = 0, total: float | None = None) -> None:
        pass


class Oversight:
    def __init__(self, observer: Observer | None = None, team: Team = ALONE) -> None:
        self.observer, self.team, self.stopwatch = observer or Observer(), team, Stopwatch()

    def reason_to_stop(self, max_seconds: float | None) -> str | None:
        """The same on every member of the team."""
        reason = None
        if max_seconds is not None and self.stopwatch.working_seconds() >= max_seconds:
            reason = "max_seconds"
        reasons = self.team.share("interrupted" if self.observer.interrupted else reason)
        return min(filter(None, reasons), default=None)
