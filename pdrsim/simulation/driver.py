"""The driver loop."""

import math
import time

import numpy as np

from pdrsim.agents.signals import LARGEST_MOVE, OBJECTIVE, RESIDUAL, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.engine.engine import Halt
from pdrsim.engine.stepper import Stepper
from pdrsim.goals.goal import Goal
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.scenario.settings import Stop
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.stall import StallDetector
from pdrsim.support.stopwatch import section
from pdrsim.trajectory.recorder import Recorder

BATCH_SECONDS = 0.1  # How long the loop stays away from signals, the clock and the display.
LARGE = 10**7  # Flow values. Even the first few rounds could take too long.
FIRST_BATCH, LARGEST_BATCH = 4, 4096
FIRST_IN_INTERVAL = 2  # The round of the first try for a proof, as the flow is then nearly right.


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
    last_event = stepper.last_event_before(horizon)
    quiet_from = 0 if last_event is None else last_event + 1
    engine, stalls = stepper.engine, StallDetector(stepper)
    schedule = prover.schedule(engine)
    batch = 1 if engine.expansion.edge_count * engine.commodities > LARGE else FIRST_BATCH
    in_series = last_event is not None and stepper.problem.demands.series is not None

    def next_attempt(since: int) -> int:
        usual = schedule.next_attempt(goal.attempt, since)
        return min(usual, FIRST_IN_INTERVAL) if in_series and since < FIRST_IN_INTERVAL else usual

    stepper.require_finite()
    while True:
        round = stepper.round
        since, quiet = round - (last_event or 0), round >= quiet_from
        due = quiet and stop.when == "verdict" and since in (0, next_attempt(since - 1))
        if due:
            with section("proof"):
                if (proof := goal.prove(prover, engine, since)) and goal.is_reached(proof):
                    return "verdict", proof
            stalls.after_failed_proof(stepper, since)
        if (last_event is None or round > quiet_from) and _settled(stepper, stop):
            return stop.when, None
        if round >= stop.max_rounds:
            return "max_rounds", None
        if reason := control.reason_to_stop(stop.max_seconds):
            return reason, None

        batch += -batch % engine.device.overlap  # The batch grows to a multiple of the overlap.
        limits = [round + batch, stop.max_rounds, recorder.next_keyframe]
        if not quiet:
            limits.append(quiet_from)
        elif stop.when == "verdict":
            limits.append(round + next_attempt(since) - since)
        tolerance = (
            {stop.when: stop.tolerance} if quiet and stop.when in ("stable", "change") else {}
        )
        started = time.perf_counter()
        log = stepper.advance(int(min(limits)) - round, Halt(**tolerance))  # type: ignore[arg-type]
        pace = len(log) / (time.perf_counter() - started)
        batch = min(
            stepper.team.share(int(min(max(BATCH_SECONDS * pace, 1), 8 * batch, LARGEST_BATCH)))
        )

        if not np.isfinite(log[-1, OBJECTIVE]):
            recorder.log(log[:-1], stepper, failing=True)
            kept = f" {recorder.path} holds the rounds before." if recorder.path else ""
            stepper.require_finite(kept)
        recorder.log(log, stepper)
        stalls.after_rounds(stepper)
        control.observer.show(
            f"Round {stepper.round:,}: z {log[-1, OBJECTIVE]:.3g}, worst imbalance "
            f"{log[-1, WORST_IMBALANCE]:.3g}, worst overload {log[-1, WORST_OVERLOAD]:.3g}",
            stepper.round,
            stop.max_rounds if stop.when == "rounds" else None,
        )


def _settled(stepper: Stepper, stop: Stop) -> bool:
    if stop.when == "stable":
        return bool((stepper.scalars[[RESIDUAL, LARGEST_MOVE]] <= stop.tolerance).any())
    changes = 2 * np.abs(np.diff(stepper.recent[:, OBJECTIVE]))
    return stop.when == "change" and bool((changes < stop.tolerance).any())
