"""Call the user's metrics and stop test as a run goes."""

import math

from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.proofs.goals.findings import Numbers
from pdrsim.trajectory.frames import with_present_frame


class Meter:
    """A function is called at most once for a frame, so it may keep a running total."""

    def __init__(self, scenario: Scenario) -> None:
        self._metrics = scenario.metrics
        self._test = scenario.stop.function if scenario.stop.when == "function" else None
        self._tested_round = -1
        self._latest: dict[str, tuple[int, float]] = {}  # Each metric's last round and value.

    def next_round(self, round: int) -> float:
        """The first after this one in which a function is due."""
        if self._test:
            return round + 1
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

    def ends_run(self, stepper: Stepper) -> bool:
        """The user's test sees every frame, so that it can end a run under churn or in a series."""
        if not self._test or self._tested_round == stepper.round:
            return False
        self._tested_round = stepper.round
        return with_present_frame(stepper, self._test.is_true)

    def values_in(self, round: int) -> dict[str, float]:
        return {name: value for name, (last, value) in self._latest.items() if last == round}

    @property
    def latest(self) -> Numbers:
        values = {name: value for name, (_, value) in self._latest.items()}
        return for_summary({m.name: values.get(m.name, math.nan) for m in self._metrics})


def for_summary(values: dict[str, float]) -> Numbers:
    """JSON has no number that is not finite."""
    return Numbers({k: float(v) if math.isfinite(v) else None for k, v in values.items()})
