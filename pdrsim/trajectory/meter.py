"""Take the user's metrics as a run goes."""

import math
from collections.abc import Sequence

from pdrsim.engine.stepper import Stepper
from pdrsim.goals.findings import Numbers
from pdrsim.scenario.metrics import Metric
from pdrsim.trajectory.frames import with_present_frame


class Meter:
    """A metric is called at most once for a frame, so it may keep a running total."""

    def __init__(self, metrics: Sequence[Metric]) -> None:
        self._metrics = metrics
        self._latest: dict[str, tuple[int, float]] = {}  # Each metric's last round and value.

    def next_round(self, round: int) -> float:
        """The first after this one in which a metric is due."""
        due = (round - round % metric.every + metric.every for metric in self._metrics)
        return min(due, default=math.inf)

    def take(self, stepper: Stepper, every_metric: bool = False) -> None:
        """Take those that are due in the present round."""
        round, taken = stepper.round, self.values_in(stepper.round)
        due = [m for m in self._metrics if every_metric or round % m.every == 0]
        if not (due := [metric for metric in due if metric.name not in taken]):
            return
        values = with_present_frame(stepper, lambda frame: [m.function.number(frame) for m in due])
        self._latest |= {m.name: (round, value) for m, value in zip(due, values, strict=True)}

    def values_in(self, round: int) -> dict[str, float]:
        return {name: value for name, (last, value) in self._latest.items() if last == round}

    @property
    def latest(self) -> Numbers:
        values = {name: value for name, (_, value) in self._latest.items()}
        return for_summary({m.name: values.get(m.name, math.nan) for m in self._metrics})


def for_summary(values: dict[str, float]) -> Numbers:
    """JSON has no number that is not finite."""
    return Numbers({k: float(v) if math.isfinite(v) else None for k, v in values.items()})
