"""A whole run: start or resume, drive, prove and record."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from pdrsim.agents.signals import WORST_IMBALANCE
from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.load import Given, RawScenario
from pdrsim.inputs.scenario.overrides import Settings, overrides_of
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.router.job import Job
from pdrsim.planning.router.router import Router
from pdrsim.proofs.goals.intervals import combined
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.driver import drive
from pdrsim.simulation.following import SeriesRun
from pdrsim.simulation.resume import has_ended, open_to_resume, passed_intervals, with_stored_rule
from pdrsim.simulation.starts import begin, route_first, routing_job
from pdrsim.simulation.summary import Summary, stored_summary, summarise
from pdrsim.simulation.tables import Evidence
from pdrsim.support.deadline import Overdue
from pdrsim.support.errors import InputError, warn
from pdrsim.support.files import Output
from pdrsim.support.stopwatch import section
from pdrsim.trajectory.frames import restore
from pdrsim.trajectory.recorder import FileRecorder, Recorder, output_of, recorder_for


def run(
    scenario: Given, *, set: Settings | None = None, force: bool = False, resume: bool = False
) -> Summary:
    """Run a scenario, given as a path or a mapping, and return its summary.

    `set` changes dotted keys. `force` lets the run replace a `record.file` that exists, and
    `resume` continues that file.
    """
    control = RunControl()
    with control.stopwatch.running():
        return (resume_run if resume else start_run)(
            RawScenario(scenario, overrides_of(set)).settle(), control, force
        )


def start_run(
    scenario: Scenario, control: RunControl, force: bool = False, router: Router | None = None
) -> Summary:
    """`router` replaces the scenario's own start."""
    with running(scenario, control, force) as run:
        job = routing_job(scenario, control, router)
        try:
            with control.limited(scenario.stop.max_seconds):
                outcome = _routed(run, job) if router or scenario.start == "routed" else None
                run.recorder.begin(run.stepper)
                return run.finish(*(outcome or run.drive()), start_run, job.router)
        except Overdue:
            router = None if run.stepper.events or run.stepper.round else job.router
            return run.cut_short(router.proof_so_far(scenario.stop.slack) if router else None)


@contextmanager
def running(scenario: Scenario, control: RunControl, force: bool) -> Iterator["Run"]:
    with closing(recorder_for(scenario, force, control.team, control.keeps_routing)) as recorder:
        yield Run(scenario, begin(scenario, control), recorder, control)


def _routed(run: "Run", job: Job) -> tuple[str, Proof] | None:
    """Why the run ends with the router's work, and its proof. None hands over to the agents."""
    stop, (router, reason) = run.scenario.stop, route_first(run.scenario, job, run.stepper)
    if run.stepper.events or run.series_run or not (reason or stop.when == "verdict"):
        return None
    with section("proof"):
        proof = router.prove(stop.slack, run.recorder.keeps)
    if run.goal.is_reached(proof) and stop.when == "verdict":
        return "verdict", proof
    return (reason, proof) if reason else None


def resume_run(scenario: Scenario, control: RunControl, force: bool = False) -> Summary:
    team = control.team
    with team.together(lambda: open_to_resume(scenario, output_of(scenario, force))) as stored:
        team.lead(Output(stored.path, force=True).check)
        scenario = with_stored_rule(scenario, stored)
        if has_ended(scenario, stored):
            return stored_summary(stored)
        stepper = begin(replace(scenario, start=None), control)
        with closing(FileRecorder(scenario, Output(stored.path, force=True), team)) as recorder:
            run = Run(scenario, stepper, recorder, control)
            try:
                with control.limited(scenario.stop.max_seconds):
                    if run.series_run:
                        run.series_run.outcomes = passed_intervals(stored, stepper)
                    restore(stepper, stored, stored.last_keyframe)
                    if stepper.worst_imbalances is not None:
                        so_far = stored.scalars[1 : stepper.round + 1, WORST_IMBALANCE]
                        stepper.worst_imbalances += so_far.tolist()
                    recorder.take_over(
                        stored, stepper, run.series_run.outcomes if run.series_run else []
                    )
                    return run.finish(*run.drive(), start_run)
            except Overdue:
                return run.cut_short()


def repeated(work: Callable[[RunControl], Summary], bounds: object) -> Evidence:
    """A routing can be larger than the flow, so a run that records nothing finds it again."""
    control = RunControl()
    control.keeps_routing = True
    summary = work(control)
    if bounds is not None and summary.bounds != bounds:
        raise InputError("This run cannot be repeated exactly. Record it, with record.file.")
    return summary._fetch()


class Run:
    def __init__(
        self, scenario: Scenario, stepper: Stepper, recorder: Recorder, control: RunControl
    ) -> None:
        self.scenario, self.stepper = scenario, stepper
        self.recorder, self.control = recorder, control
        self.goal, problem = scenario.goal, scenario.experiment.final_problem
        self.prover = Prover(problem, scenario.stop.slack, recorder.keeps, control.team)
        self._proof: Proof | None = None
        self.series_run = (
            SeriesRun(scenario, stepper, recorder, control) if scenario.follows else None
        )
        self.amend: Callable[[Summary], Summary] = lambda summary: summary  # A study's additions.

    def drive(self) -> tuple[str, Proof]:
        if self.series_run:
            return self.series_run.follow()
        stop, prover = self.scenario.stop, self.prover
        stopped, proof = drive(self.stepper, stop, self.goal, prover, self.recorder, self.control)
        self.control.observer.show("Finishing")
        self.recorder.end(self.stepper, stopped)
        with section("proof"):
            proof = proof or self.goal.prove(prover, self.stepper.engine)
        assert proof is not None
        return stopped, proof

    def finish(
        self,
        stopped: str,
        proof: Proof,
        study: Callable[..., Summary],
        router: Router | None = None,
    ) -> Summary:
        """`study` would repeat this run, and `router` is the one that it began with."""
        self._proof = proof
        self.recorder.end(self.stepper, stopped)
        with section("record"):
            self.recorder.store_proof(proof)
            if self.series_run:
                self.recorder.add_outcome(self.series_run.outcomes[-1])
        summary = self._summary(stopped, proof)
        self.recorder.finish(summary.as_dict())
        if summary.trajectory:
            return summary
        if self.recorder.keeps:
            engine = self.stepper.engine if self.stepper.started else None
            return summary.with_evidence(Evidence.of_proof(proof, self.goal, summary, engine))
        if router and stopped == "max_seconds" and not summary.rounds:  # That cannot be repeated.
            return summary.with_evidence(
                lambda: Evidence.of_proof(
                    replace(proof, routing=router.routing(True)), self.goal, summary, None
                )
            )
        stop = replace(
            self.scenario.stop,
            max_seconds=None,
            max_rounds=max(summary.rounds, 1) if stopped == "verdict" else summary.rounds,
        )
        # The user's functions may remember earlier frames, so none of them runs again.
        stop = replace(stop, function=None)
        again = partial(study, replace(self.scenario, stop=stop, metrics=()))
        return summary.with_evidence(partial(repeated, again, summary.bounds))

    def cut_short(self, proof: Proof | None = None) -> Summary:
        """There was no time for a proof, or to store it. A trajectory stays ready to resume."""
        stopped = self.control.reason_to_stop(self.scenario.stop.max_seconds) or "max_seconds"
        if isinstance(self.recorder, FileRecorder) and not self.recorder.path:
            warn("The run stopped before its first frame, so nothing was recorded.")
        return self._summary(stopped, self._proof or proof or self.prover.best)

    def _summary(self, stopped: str, proof: Proof | None) -> Summary:
        seconds = self.control.stopwatch.seconds()
        further: dict[str, Any] = {"trajectory": self.recorder.path}
        further["metrics"] = self.recorder.meter.latest
        if self.series_run and (series := self.stepper.problem.demands.series):
            further |= combined(self.series_run.outcomes, len(series))
        return self.amend(
            summarise(self.scenario, self.stepper, proof, stopped, seconds, **further)
        )
