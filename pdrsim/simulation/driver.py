"""The loop that runs the rounds, its stop test, and its warnings about a run that gets nowhere."""

import math
import time

import numpy as np

from pdrsim.agents.messages import Messages
from pdrsim.agents.signals import (
    DELIVERED,
    LARGEST_MOVE,
    OBJECTIVE,
    RESIDUAL,
    WORST_IMBALANCE,
    WORST_OVERLOAD,
)
from pdrsim.engine.engine import NEVER, Halt
from pdrsim.engine.schedule import OVERLAPPING_ROUNDS, SMALLEST_OVERLAPPED
from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.settings import Stop
from pdrsim.proofs.goals.goal import Goal
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import ProofSchedule, Prover
from pdrsim.rules.catalogue import FIT, Prices
from pdrsim.simulation.control import RunControl
from pdrsim.support.arrays import Array
from pdrsim.support.errors import warn
from pdrsim.support.timing import section
from pdrsim.support.wording import percent
from pdrsim.trajectory.recorder import Recorder

BATCH_SECONDS = 0.1  # How long the loop stays away from signals, the clock and the display.
LARGE = 10**7  # Flow values. Even the first few rounds could take too long.
FIRST_BATCH, LARGEST_BATCH = 4, 4096
EARLIEST_STALL = 2000  # Rounds.
NOISE = 300 * float(np.finfo("float32").eps)  # Of the largest load.
PROGRESS = 0.05  # The share by which z moves, between two tries for a proof, if a run is alive.
GROWTH = 30  # Of z since the start, beyond which a run has diverged.
FIRST_IN_INTERVAL = 2  # The round of the first try for a proof, as the flow is then nearly right.
CALM_ROUNDS = 10  # Under perfect messages, a user's rule is stable after so many rounds at rest.


def drive(
    stepper: Stepper,
    stop: Stop,
    goal: Goal,
    prover: Prover,
    recorder: Recorder,
    control: RunControl,
    horizon: float = math.inf,
) -> tuple[str, Proof | None]:
    """Run until there is a reason to stop. Returns it, with the proof if that is the reason.

    The stop test waits for the events before `horizon`.
    """
    stepper.require_finite()
    engine, stalls = stepper.engine, StallDetector(stepper)
    test = StopTest(stepper, stop, goal, prover.schedule(engine), horizon)
    batch = 1 if engine.expansion.edge_count * engine.commodities > LARGE else FIRST_BATCH
    while True:
        with recorder.keeping(stepper):
            if recorder.sampler.ends_run(stepper):
                return "function", None
        if test.takes_attempt():
            with section("proof"):
                if (proof := goal.prove(prover, engine, test.since)) and goal.is_reached(proof):
                    return "verdict", proof
            if test.is_scheduled:
                stalls.after_failed_proof(stepper, test.since)
        if test.is_met():
            return stop.when, None
        if (round := stepper.round) >= stop.max_rounds:
            return "max_rounds", None
        if reason := control.reason_to_stop(stop.max_seconds):
            return reason, None

        batch += -batch % engine.device.overlap  # The batch grows to a multiple of the overlap.
        most, halt = test.next_batch()
        end = min(stop.max_rounds, recorder.next_keyframe, recorder.sampler.next_round(round))
        started = time.perf_counter()
        log = stepper.advance(int(min(batch, most, end - round)), halt)
        pace = len(log) / (time.perf_counter() - started)
        wanted = min(max(BATCH_SECONDS * pace, 1), 8 * batch, LARGEST_BATCH)
        batch = min(stepper.team.share(int(wanted)))

        if not np.isfinite(log[-1, OBJECTIVE]):
            recorder.log(log[:-1], stepper, failing=True)
            kept = f" {recorder.path} holds the rounds before." if recorder.path else ""
            stepper.require_finite(kept)
        recorder.log(log, stepper)
        test.note(log)
        stalls.after_rounds(stepper)
        control.observer.show(
            f"Round {stepper.round:,}: z {log[-1, OBJECTIVE]:.3g}, "
            f"{percent(log[-1, DELIVERED])} delivered, "
            f"worst overload {log[-1, WORST_OVERLOAD]:.3g}",
            stepper.round,
            stop.max_rounds if stop.when == "rounds" else None,
        )


class StopTest:
    """When a run is over, and in which rounds a proof is worth a try.

    The test goes only by the rounds' scalars, so a run that is resumed ends as it would have. It
    waits for the events before `horizon`, and counts rounds from the last of them.
    """

    def __init__(
        self, stepper: Stepper, stop: Stop, goal: Goal, schedule: ProofSchedule, horizon: float
    ) -> None:
        self._stepper, self._stop, self._goal, self._schedule = stepper, stop, goal, schedule
        self._last_event = stepper.round_of_last_event_before(horizon)
        self._quiet_from = 0 if self._last_event is None else self._last_event + 1
        self._in_series = self._last_event is not None and bool(stepper.problem.demands.series)
        self._awaited = goal.delivered if goal.awaits_delivery and stop.when == "verdict" else 0.0
        # Rounds that overlap cannot halt one by one. Whether they do depends on the back end, so
        # the stride goes by the problem's size alone.
        values = stepper.engine.expansion.edge_count * stepper.engine.commodities
        self._stride = OVERLAPPING_ROUNDS if values >= SMALLEST_OVERLAPPED else 1
        # A user's flow must move by less than the tolerance in all these rounds together.
        self._window = _calm_rounds(stepper.algorithm.messages)
        self._calm = 0
        self._tried_delivered = self._was_tried_delivered(stepper.recent[:-1])
        self.note(stepper.recent)

    @property
    def since(self) -> int:
        return self._stepper.round - (self._last_event or 0)

    @property
    def _is_quiet(self) -> bool:
        return self._stepper.round >= self._quiet_from

    def note(self, log: Array) -> None:
        """Take in the scalars of the rounds up to the present one."""
        moving = np.flatnonzero(~(log[:, LARGEST_MOVE] <= self._stop.tolerance / self._window))
        calm = len(log) - 1 - moving[-1] if len(moving) else self._calm + len(log)
        self._calm = min(calm, self._stepper.round - self._quiet_from + 1)

    def next_attempt(self, since: int) -> int:
        usual = self._schedule.next_attempt(self._goal.attempt, since)
        early = self._in_series and since < FIRST_IN_INTERVAL
        return min(usual, FIRST_IN_INTERVAL) if early else usual

    @property
    def is_scheduled(self) -> bool:
        return self.since in (0, self.next_attempt(self.since - 1))

    def _halts(self, round: int, delivered: float) -> bool:
        on_stride = (round + self._stepper.algorithm.first_round) % self._stride == 0
        return on_stride and 0 < self._awaited <= delivered

    def takes_attempt(self) -> bool:
        """A proof is tried on schedule, and once in between, as soon as enough is delivered."""
        if self._stop.when != "verdict" or not self._is_quiet:
            return False
        delivered = self._stepper.engine.delivered
        first = not self._tried_delivered and self._halts(self._stepper.round, delivered)
        if due := first or self.is_scheduled:
            self._tried_delivered = delivered >= self._awaited
        return due

    def _was_tried_delivered(self, before: Array) -> bool:
        """Whether the last attempt in these rounds, which end with the last one, had delivered."""
        if not self._awaited or self.since <= 0:
            return False
        scheduled = 0
        while (following := self.next_attempt(scheduled)) < self.since:
            scheduled = following
        scheduled += self._last_event or 0
        shares = zip(range(self._stepper.round - 1, -1, -1), before[::-1, DELIVERED], strict=False)
        return any(
            self._halts(round, share) or (round == scheduled and share >= self._awaited)
            for round, share in shares
            if round >= max(scheduled, self._quiet_from)
        )

    def is_met(self) -> bool:
        """Whether the flow or z is at rest, if that is the test."""
        stepper, stop = self._stepper, self._stop
        if self._last_event is not None and stepper.round <= self._quiet_from:
            return False
        if stop.when == "stable":
            return self._calm >= self._window or bool(stepper.scalars[RESIDUAL] <= stop.tolerance)
        changes = 2 * np.abs(np.diff(stepper.recent[-2:, OBJECTIVE]))
        return stop.when == "change" and bool((changes < stop.tolerance).any())

    def next_batch(self) -> tuple[float, Halt]:
        """The most rounds that may run before the test is applied again, and what halts them."""
        stop = self._stop
        if not self._is_quiet:
            return self._quiet_from - self._stepper.round, NEVER
        if stop.when == "verdict":
            awaited = 0.0 if self._tried_delivered else self._awaited
            halt = Halt(deliver=awaited, stride=self._stride)
            return self.next_attempt(self.since) - self.since, halt
        if stop.when == "stable" and self._stepper.algorithm.rule.user_code:
            if self._calm > 0:
                return max(self._window - self._calm, 1), NEVER
            return math.inf, Halt(stable=stop.tolerance / self._window)
        if stop.when == "stable":
            return math.inf, Halt(stable=stop.tolerance)
        return math.inf, Halt(change=stop.tolerance) if stop.when == "change" else NEVER


def _calm_rounds(messages: Messages) -> int:
    """A flow also stands still while an edge sleeps, or while a message is on its way."""
    patience = (1 + messages.staleness) / (1 - messages.mean_sleep)
    return math.ceil(CALM_ROUNDS * patience) + messages.longest_delay


class StallDetector:
    """Warns once if a run has diverged, or is down to float32's rounding."""

    def __init__(self, stepper: Stepper) -> None:
        # Only the agents that lower z can be judged by it.
        self._objective, self._said = math.inf, stepper.algorithm.agents_goal != FIT
        self._first = float(stepper.scalars[OBJECTIVE])

    def after_rounds(self, stepper: Stepper) -> None:
        """Congestion holds flows back, so a rule can diverge and yet stay finite."""
        objective = float(stepper.scalars[OBJECTIVE])
        if self._said:
            return
        last_event = stepper.round_of_last_event_before(stepper.round)
        if last_event is not None and last_event >= stepper.round - 1:
            self._first = max(self._first, objective)
        if objective <= GROWTH * self._first:
            return
        problem = stepper.problem  # With no flow at all, the worst imbalance is the largest supply.
        supply = problem.scale * problem.demands.commodity_amounts.max(initial=0)
        if stepper.scalars[WORST_IMBALANCE] > 2 * supply:
            self._said = True
            warn(
                f"The rule has diverged by round {stepper.round:,}: z has grown from "
                f"{self._first:.3g} to {objective:.3g}. The run goes on, and its rounds are kept. "
                "Use a smaller step, or the default rule with its own."
            )

    def after_failed_proof(self, stepper: Stepper, since: int) -> None:
        algorithm, scalars = stepper.algorithm, stepper.scalars
        before, self._objective = self._objective, float(scalars[OBJECTIVE])
        if self._said or algorithm.precision != "float32":
            return
        if since < EARLIEST_STALL or self._objective < (1 - PROGRESS) * before:
            return
        load = stepper.engine.arrays.edge_values()[0].max(initial=0)
        if max(scalars[WORST_IMBALANCE], scalars[WORST_OVERLOAD]) < NOISE * load:
            self._said = True
            other = "" if algorithm.rule.prices is Prices.SHARP else ", or use the default rule"
            warn(
                f"The run has stalled by round {stepper.round:,}: its imbalances and overloads are "
                f"down to float32's rounding, so its prices are noise. "
                f"Set precision: float64{other}."
            )
