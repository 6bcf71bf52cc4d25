"""Take the agents through a series, one interval after another."""

import math
from dataclasses import replace
from typing import Any

from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.settings import Scenario, Stop
from pdrsim.problem.events import INTERVAL, Event
from pdrsim.proofs.goals.findings import CULPRITS, JsonObject, combined, standing
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.driver import drive
from pdrsim.simulation.summary import COMPLETED, proved
from pdrsim.support.timing import section
from pdrsim.trajectory.recorder import Recorder


class SeriesRun:
    """The agents keep their flow from one interval to the next, and forget all else."""

    def __init__(
        self, scenario: Scenario, stepper: Stepper, recorder: Recorder, control: RunControl
    ) -> None:
        series = scenario.experiment.problem.demands.series
        assert series is not None
        self._series, self._stop, self._goal = series, scenario.stop, scenario.goal
        self._stepper, self._recorder, self._control = stepper, recorder, control
        self._assumed = scenario.assumed
        self.outcomes: list[JsonObject] = []  # Of the intervals so far. A resumed run has some.

    def follow(self) -> tuple[str, Proof]:
        """Why the run ended, and the proof for the interval in which it did."""
        stepper, recorder, stop = self._stepper, self._recorder, self._stop
        begun = sum(outcome.rounds for outcome in self.outcomes)
        worst = min(map(standing, self.outcomes), default=(3, math.inf))
        while True:
            number = len(self.outcomes)
            last, label = number + 1 == len(self._series), self._series.labels[number]
            self._control.observer.stage = f"Interval {label}", number, len(self._series)
            stopped, proof, ended = self._drive(begun, last)
            reason = self._control.reason_to_stop(stop.max_seconds)
            if ended and not last and (reason or stepper.round >= stop.max_rounds):
                stopped, ended = reason or "max_rounds", False
            if last or not ended:
                recorder.end(stepper, stopped)
            early = proof is not None  # A proof ended the interval, and not a count of rounds.
            if proof is None:
                with section("proof"):
                    proof = self._goal.prove(self._prover(True), stepper.engine)
            assert proof is not None

            outcome = JsonObject(proved(self._goal, proof), interval=label)
            outcome |= {"rounds": stepper.round - begun, "stopped": stopped if early else "rounds"}
            outcome |= {"early": early, "delivered": float(stepper.engine.delivered)}
            if proof.is_completed:
                outcome["completed"] = True
            outcome.pop("shortest", None)  # The summary has the last interval's.
            if standing(outcome) >= worst:  # Only the worst interval's are ever shown.
                outcome = JsonObject({k: v for k, v in outcome.items() if k not in CULPRITS})
            worst, begun = min(worst, standing(outcome)), stepper.round
            self.outcomes.append(outcome)
            if last or not ended:
                return stopped, proof
            stepper.add_event(event := Event(begun, INTERVAL, value=number + 1))
            recorder.add_outcome(outcome)
            recorder.add_event(event)
            recorder.log(stepper.advance(1), stepper)  # No run ends before the event has acted.

    def findings(self) -> dict[str, Any]:
        """The fields of the summary that are about all the intervals."""
        found = combined(self.outcomes, len(self._series))
        if any("completed" in outcome for outcome in self.outcomes):
            found["assumed"] = [*self._assumed, COMPLETED]
        return found

    def _prover(self, acted: bool) -> Prover:
        """For the problem as it stands, or else as it will once this round's events have acted."""
        problem = self._stepper.problem if acted else self._stepper.coming_problem
        return Prover(problem, self._stop.slack, self._recorder.keeps, self._control.team)

    def _drive(self, begun: int, last: bool) -> tuple[str, Proof | None, bool]:
        """Why the rounds stopped, any proof that made them, and whether the interval is over."""
        stepper, stop, rounds = self._stepper, self._stop, self._series.rounds
        when = "verdict" if stop.when in ("rounds", "function") else stop.when
        when = "rounds" if rounds else when
        end = begun + (rounds or Stop.max_rounds)
        if last and (stop.when == "rounds" or not rounds):
            when, end = stop.when, stop.max_rounds
        while True:
            coming = [event.round for event in stepper.events_from(stepper.round + 1)[:1]]
            # The last interval waits for the last event, as an ordinary run does.
            held = "rounds" if last and coming else when
            leg = replace(stop, when=held, max_rounds=min(end, stop.max_rounds, *coming))
            prover, horizon = self._prover(False), stepper.round + 1
            stopped, proof = drive(
                stepper, leg, self._goal, prover, self._recorder, self._control, horizon
            )
            if stopped != "max_rounds":
                return stopped, proof, stopped == held
            if stepper.round >= end:
                return "verdict" if rounds and stop.when == "verdict" else stopped, None, True
            if stepper.round >= stop.max_rounds:
                return stopped, None, False
