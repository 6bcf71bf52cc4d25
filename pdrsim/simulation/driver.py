"""The driver loop."""

import math
import time

import numpy as np

from pdrsim.agents.signals import DELIVERED, OBJECTIVE, WORST_OVERLOAD
from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.settings import Stop
from pdrsim.proofs.goals.goal import Goal
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.stall import StallDetector
from pdrsim.simulation.stopping import StopTest
from pdrsim.support.stopwatch import section
from pdrsim.support.wording import percent
from pdrsim.trajectory.recorder import Recorder

BATCH_SECONDS = 0.1  # How long the loop stays away from signals, the clock and the display.
LARGE = 10**7  # Flow values. Even the first few rounds could take too long.
FIRST_BATCH, LARGEST_BATCH = 4, 4096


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
            if recorder.meter.ends_run(stepper):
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
        end = min(stop.max_rounds, recorder.next_keyframe, recorder.meter.next_round(round))
        started = time.perf_counter()
        log = stepper.advance(int(min(batch, most, end - round)), halt)
        pace = len(log) / (time.perf_counter() - started)
        batch = min(
            stepper.team.share(int(min(max(BATCH_SECONDS * pace, 1), 8 * batch, LARGEST_BATCH)))
        )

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
