"""A whole run of the agents: begin or resume, drive the rounds, prove, record and summarise."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

from pdrsim.agents.signals import WORST_IMBALANCE
from pdrsim.inputs.scenario.document import Settings, overrides_of
from pdrsim.inputs.scenario.reader import Given, RawScenario
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.driver import drive
from pdrsim.simulation.resume import has_ended, open_to_resume, passed_intervals, with_stored_rule
from pdrsim.simulation.series import SeriesRun
from pdrsim.simulation.starts import begin
from pdrsim.simulation.summary import Summary, stored_summary, summarise
from pdrsim.simulation.tables import ProvedRouting
from pdrsim.support.errors import InputError, warn
from pdrsim.support.files import Output
from pdrsim.support.timing import Overdue, section
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.recorder import FileRecorder, Recorder, output_of, recorder_for
from pdrsim.trajectory.state import restore


def run(
    scenario: Given, *, set: Settings | None = None, force: bool = False, resume: bool = False
) -> Summary:
    """Run a scenario, given as a path or a mapping, and return its summary.

    `set` changes dotted keys. `force` lets the run replace a `record.file` that exists, and
    `resume` continues that file.
    """
    control = RunControl()
    with control.stopwatch.running():
        settled = RawScenario(scenario, overrides_of(set)).settle()
        return resume_run(settled, control, force) if resume else start_run(settled, control, force)


def start_run(scenario: Scenario, control: RunControl, force: bool = False) -> Summary:
    if scenario.start == "routed":
        from pdrsim.planning.door import RoutedRun

        return RoutedRun(scenario, control, force).complete()
    return Run(scenario, control, force).complete()


class Run:
    """The stepper runs the agents' rounds, the recorder stores them, and the prover judges them."""

    def __init__(self, scenario: Scenario, control: RunControl, force: bool = False) -> None:
        self.scenario, self.control, self.goal = scenario, control, scenario.goal
        self.recorder = recorder = self.open_recorder(force)
        self.stepper = stepper = begin(scenario, control)
        problem = scenario.experiment.final_problem
        self.prover = Prover(problem, scenario.stop.slack, recorder.keeps, control.team)
        self.series = SeriesRun(scenario, stepper, recorder, control) if scenario.follows else None
        self.proof: Proof | None = None

    def open_recorder(self, force: bool) -> Recorder:
        return recorder_for(self.scenario, force, self.control.team, self.control.keeps_routing)

    def complete(self) -> Summary:
        max_seconds = self.scenario.stop.max_seconds
        with closing(self.recorder):
            try:
                with self.control.limited(max_seconds):
                    stopped, self.proof = self.solve()
                    return self._finish(stopped, self.proof)
            except Overdue:  # There is no time to prove or store. The file stays ready to resume.
                stopped = self.control.reason_to_stop(max_seconds) or "max_seconds"
                if isinstance(self.recorder, FileRecorder) and not self.recorder.path:
                    warn("The run stopped before its first frame, so nothing was recorded.")
                return self.summary(stopped, self.proof or self.proof_so_far())

    def solve(self) -> tuple[str, Proof]:
        """Return why the run stopped, and its proof."""
        self.recorder.begin(self.stepper)
        return self.drive()

    def drive(self) -> tuple[str, Proof]:
        if self.series:
            return self.series.follow()
        stop, prover = self.scenario.stop, self.prover
        stopped, proof = drive(self.stepper, stop, self.goal, prover, self.recorder, self.control)
        self.control.observer.show("Finishing")
        self.recorder.end(self.stepper, stopped)
        with section("proof"):
            proof = proof or self.goal.prove(prover, self.stepper.engine)
        assert proof is not None
        return stopped, proof

    def proof_so_far(self) -> Proof | None:
        return self.prover.best

    def _finish(self, stopped: str, proof: Proof) -> Summary:
        self.recorder.end(self.stepper, stopped)
        with section("record"):
            self.recorder.store_proof(proof)
            if self.series:
                self.recorder.add_outcome(self.series.outcomes[-1])
        summary = self.summary(stopped, proof)
        self.recorder.finish(summary.as_dict())
        if summary.trajectory:
            return summary
        if self.recorder.keeps:
            engine = self.stepper.engine if self.stepper.started else None
            return summary.with_routing(ProvedRouting.of_proof(proof, self.goal, summary, engine))
        return summary.with_routing(self.routing_on_demand(summary, proof))

    def summary(self, stopped: str, proof: Proof | None) -> Summary:
        further = self.series.findings() if self.series else {}
        further |= {"trajectory": self.recorder.path, "metrics": self.recorder.sampler.latest}
        seconds = self.control.stopwatch.seconds()
        return summarise(self.scenario, self.stepper, proof, stopped, seconds, **further)

    def routing_on_demand(self, summary: Summary, proof: Proof) -> Callable[[], ProvedRouting]:
        """A routing can be larger than the flow, so a run that records nothing finds it again."""
        rounds = max(summary.rounds, 1) if summary.stopped == "verdict" else summary.rounds
        # The user's functions may remember earlier frames, so none of them runs again.
        stop = replace(self.scenario.stop, max_seconds=None, max_rounds=rounds, function=None)
        again = partial(self.repeater(), replace(self.scenario, stop=stop, metrics=()))
        return partial(routing_by_repeating, again, summary.bounds)

    def repeater(self) -> Callable[[Scenario, RunControl], Summary]:
        """The function that would do this run again."""
        return start_run


def routing_by_repeating(work: Callable[[RunControl], Summary], bounds: object) -> ProvedRouting:
    """Do the work again and keep its routing, which must prove these bounds, if any are given."""
    control = RunControl()
    control.keeps_routing = True
    summary = work(control)
    if bounds is not None and summary.bounds != bounds:
        raise InputError("This run cannot be repeated exactly. Record it, with record.file.")
    return summary.proved_routing()


def resume_run(scenario: Scenario, control: RunControl, force: bool = False) -> Summary:
    team = control.team
    with team.together(lambda: open_to_resume(scenario, output_of(scenario, force))) as stored:
        team.lead(Output(stored.path, force=True).check)
        scenario = with_stored_rule(scenario, stored)
        if has_ended(scenario, stored):
            return stored_summary(stored)
        return ResumedRun(scenario, control, stored).complete()


class ResumedRun(Run):
    """A run that goes on from the last keyframe of its file."""

    recorder: FileRecorder

    def __init__(self, scenario: Scenario, control: RunControl, stored: StoredRun) -> None:
        self._stored = stored
        super().__init__(scenario, control)
        self.stepper.fill = lambda engine: None  # The keyframe replaces the scenario's start.

    def open_recorder(self, force: bool) -> Recorder:
        return FileRecorder(self.scenario, Output(self._stored.path, force=True), self.control.team)

    def solve(self) -> tuple[str, Proof]:
        stored, stepper = self._stored, self.stepper
        if self.series:
            self.series.outcomes = passed_intervals(stored, stepper)
        restore(stepper, stored, stored.last_keyframe)
        if stepper.worst_imbalances is not None:
            so_far = stored.scalars[1 : stepper.round + 1, WORST_IMBALANCE]
            stepper.worst_imbalances += so_far.tolist()
        self.recorder.take_over(stored, stepper, self.series.outcomes if self.series else [])
        return self.drive()
