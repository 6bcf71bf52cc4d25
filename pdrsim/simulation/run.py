"""A whole run: start or resume, drive, prove and record."""

from contextlib import closing

from pdrsim.proofs.proof import Proof
from pdrsim.proofs.router import Router
from pdrsim.scenario.load import Draft, Given
from pdrsim.scenario.settings import Scenario
from pdrsim.simulation.driver import drive
from pdrsim.simulation.judge import Judge
from pdrsim.simulation.oversight import Oversight
from pdrsim.simulation.recorder import FileRecorder, Recorder, output_of, recorder_for
from pdrsim.simulation.resume import has_ended, open_to_resume
from pdrsim.simulation.starts import begin, routed_start
from pdrsim.simulation.stepper import Stepper
from pdrsim.simulation.summary import Summary, stored_summary, summarise
from pdrsim.support.files import Output
from pdrsim.support.stopwatch import section


def run(scenario: Given, *, force: bool = False, resume: bool = False) -> Summary:
    """Run a scenario, given as a path or a mapping, and return its summary.

    `force` lets the run replace a `record.file` that exists. `resume` continues that file.
    """
    oversight = Oversight()
    with oversight.stopwatch.running():
        return (resume_run if resume else start_run)(Draft(scenario).settle(), oversight, force)


def start_run(
    scenario: Scenario, oversight: Oversight, force: bool = False, router: Router | None = None
) -> Summary:
    """`router` replaces the scenario's own start."""
    with closing(recorder_for(scenario, output_of(scenario, force), oversight.team)) as recorder:
        router = router or routed_start(scenario, oversight)
        stepper, proof = begin(scenario, oversight, router), None
        if router is not None and scenario.stop.when == "verdict" and not stepper.events:
            with section("proof"):
                routing = router.routing(recorder.keeps)
            proof = Proof(router.atlas, routing, router.pricing, scenario.stop.slack)
            proof = None if proof.verdict == "undecided" else proof
        recorder.begin(stepper)
        return _finish(scenario, stepper, recorder, oversight, proof)


def resume_run(scenario: Scenario, oversight: Oversight, force: bool = False) -> Summary:
    team = oversight.team
    with team.together(lambda: open_to_resume(scenario, output_of(scenario, force))) as stored:
        team.lead(Output(stored.path, force=True).check)
        if has_ended(scenario, stored):
            return stored_summary(stored)
        stepper = Stepper(scenario.experiment, scenario.backend, team)
        stepper.probing = scenario.stop.when == "stable"
        stepper.restore(stored, stored.last_keyframe)
        with closing(FileRecorder(scenario, Output(stored.path, force=True), team)) as recorder:
            recorder.take_over(stored)
            stored.close()
            return _finish(scenario, stepper, recorder, oversight, None)


def _finish(
    scenario: Scenario,
    stepper: Stepper,
    recorder: Recorder,
    oversight: Oversight,
    proof: Proof | None,
) -> Summary:
    stop, stopped = scenario.stop, "verdict"
    judge = Judge(scenario.experiment.final_problem, stop.slack, oversight.team, recorder.keeps)
    if proof is None:
        stopped, proof = drive(stepper, stop, judge, recorder, oversight)
    oversight.observer.show("Finishing")
    found = proof or judge.conclude(stepper.engine)
    return recorder.finish(
        stepper, found, lambda: summarise(stepper, found, stopped, oversight.stopwatch.seconds())
    )
