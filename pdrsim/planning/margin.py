"""The largest scale of the demands that fits, with a proof on each side."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdrsim.agents.model.model import Model
from pdrsim.inputs.scenario.fields import Field
from pdrsim.inputs.scenario.load import Given, RawScenario
from pdrsim.inputs.scenario.overrides import Settings, overrides_of
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.router.ecmp import ecmp_margin
from pdrsim.planning.router.intervals import Intervals
from pdrsim.planning.router.job import is_closed
from pdrsim.planning.router.router import Router
from pdrsim.problem.events import Event
from pdrsim.proofs.goals.catalogue import DEFAULT
from pdrsim.proofs.goals.findings import Numbers
from pdrsim.proofs.goals.fit import prove_bounds
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.prices import bound_from
from pdrsim.proofs.proof import Proof
from pdrsim.rules.definition import FIT
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.driver import drive
from pdrsim.simulation.run import Run, running
from pdrsim.simulation.starts import fill_routed, routing_job
from pdrsim.simulation.summary import Summary
from pdrsim.support.deadline import Overdue
from pdrsim.support.stopwatch import section

DEFAULT_GAP = 1e-3
ROUNDS_PER_SCALE = 1000
THRESHOLDS = (0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9)  # Of the highest price.


def margin(
    scenario: Given,
    *,
    set: Settings | None = None,
    gap: float = DEFAULT_GAP,
    force: bool = False,
    ecmp: bool = False,
) -> Summary:
    """Return a summary with the bottleneck, and bounds with upper / lower ≤ 1 + gap.

    `ecmp` adds the margin under shortest paths with even splits.
    """
    control = RunControl()
    with control.stopwatch.running():
        settled = RawScenario(scenario, overrides_of(set), with_metrics=ecmp).settle()
        return find_margin(settled, checked_gap(gap, "margin"), control, force, ecmp=ecmp)


def checked_gap(gap: object, place: str) -> float:
    return float(Field(gap, "gap", place).number(least=1e-9))


def for_study(scenario: Scenario) -> Scenario:
    """A study is of the network after all events, and records only to a file that is named."""
    experiment, record = scenario.experiment, scenario.record
    return replace(
        scenario,
        experiment=replace(experiment, problem=experiment.final_problem, events=(), churn=None),
        record=record if record and record.file else None,
        start="routed",
        metrics=(),  # They would be taken of the router's flow.
    )


def without_costs(scenario: Scenario) -> Scenario:
    """A margin is about fitting, whatever the goal."""
    experiment = scenario.experiment
    if not experiment.goal.optimises:
        return scenario
    algorithm = replace(
        experiment.algorithm, given={}, model=Model(), agents_goal=FIT, limited=True
    )
    return replace(scenario, experiment=replace(experiment, algorithm=algorithm, goal=DEFAULT))


def find_margin(
    scenario: Scenario,
    gap: float,
    control: RunControl,
    force: bool = False,
    router: Router | None = None,
    ecmp: bool = False,
) -> Summary:
    """Of a series, it is the margin of the worst interval."""
    scenario = for_study(without_costs(scenario)).with_algorithm(to_verdict=False)
    further: dict[str, Any] = {}
    with section("proof"):
        even = ecmp_margin(scenario.experiment.problem) if ecmp else None
    others = math.inf
    if scenario.experiment.problem.demands.series:
        gap /= 2  # The other half lies between the worst interval and the rest.
        scenario, further["interval"], others = worst_interval(scenario, gap, control)

    amend = partial(_amended, further, even, others, scenario.stop.slack)
    return _close_in(scenario, control, gap, amend, force, router)


def _amended(
    further: dict[str, Any], even: float | None, others: float, slack: float, summary: Summary
) -> Summary:
    """`even` is the margin under ECMP, and `others` a lower bound for a series' other intervals."""
    lower, upper = summary.bounds.lower, summary.bounds.upper
    if lower is not None and others < lower:
        summary = replace(summary, bounds=Numbers(lower=others, upper=upper))
    if summary.verdict == "feasible" and others * (1 + slack) < 1:
        summary = replace(summary, verdict="undecided")
    return replace(summary, ecmp_margin=at_most_margin(even, summary), **further)


def at_most_margin(even: float | None, summary: Summary) -> float | None:
    """Where even splits are the best routing, rounding must not put them ahead of it."""
    upper = summary.bounds.upper
    return upper if even and upper and upper < even <= upper * (1 + 1e-9) else even


def worst_interval(
    scenario: Scenario, gap: float, control: RunControl
) -> tuple[Scenario, str, float]:
    """As an ordinary matrix, with its label, and a lower bound on the margin of all the others."""
    series = scenario.experiment.problem.demands.series
    assert series is not None
    with section("proof"):
        intervals = Intervals(routing_job(scenario, control), scenario.stop.slack)
        worst = intervals.find_worst(0.9 * gap)
    others = float(np.delete(intervals.lower, worst).min(initial=math.inf))
    return scenario.only(worst), series.labels[worst], others


def _close_in(
    scenario: Scenario,
    control: RunControl,
    gap: float,
    amend: Callable[[Summary], Summary],
    force: bool = False,
    router: Router | None = None,
) -> Summary:
    stop = scenario.stop
    with running(scenario, control, force) as run:
        recorder, proof, run.amend = run.recorder, None, amend
        try:
            with control.limited(stop.max_seconds):
                with section("proof"):
                    router = router or Router(ArcGraph(scenario.experiment.problem), control.team)
                    run.stepper.fill = partial(fill_routed, router)
                    stopped = routing_job(scenario, control, router).to_margin(gap, stop.slack)
                    routing = router.routing(recorder.keeps)
                    proof = Proof(router.graph, routing, router.pricing, stop.slack)
                recorder.begin(run.stepper)
                if stopped is None:
                    for stopped, proof in _close_with_agents(run, proof, gap):  # noqa: B007, B020
                        pass
                with section("proof"):
                    return run.finish(
                        stopped or "verdict",
                        _with_bottleneck(proof, gap),
                        partial(_close_in, gap=gap, amend=amend),
                        router,
                    )
        except Overdue:
            return run.cut_short(proof or (router.proof_so_far(stop.slack) if router else None))


def _close_with_agents(run: Run, proof: Proof, gap: float) -> Iterator[tuple[str, Proof]]:
    """Run at the upper bound until nearly stable, take the new bound as the scale, and repeat.

    Each better proof comes with the reason to stop, should it be the last.
    """
    stepper, stop, recorder, prover = run.stepper, run.scenario.stop, run.recorder, run.prover
    base = stepper.problem.scale

    def rescale(factor: float) -> None:
        stepper.add_event(event := Event(stepper.round, "scale", value=base * factor))
        recorder.add_event(event)

    stopped = "verdict"
    while stopped == "verdict" and not is_closed(proof.routing.worst, proof.upper, gap, stop.slack):
        factor = (proof.upper if math.isfinite(proof.upper) else 2 * proof.lower) * (1 + gap / 4)
        rescale(factor)
        end = min(stepper.round + max(ROUNDS_PER_SCALE, stepper.round // 2), stop.max_rounds)
        reason, _ = drive(
            stepper,
            replace(stop, when="rounds", max_rounds=end),
            run.goal,
            prover,
            recorder,
            run.control,
        )
        if reason != "max_rounds" or end == stop.max_rounds:
            stopped = reason
        with section("proof"):
            proof = proof.with_best_of(prove_bounds(prover, stepper.engine, factor=1 / factor))
        yield stopped, proof
    rescale(1.0)  # The stored proof is of the scenario's own scale.


def _with_bottleneck(proof: Proof, gap: float) -> Proof:
    """Keep the fewest prices that still prove the bound, ranked by capacity × price."""
    graph, best = proof.graph, proof.pricing
    if best.stranded or not math.isfinite(best.bound):
        return replace(proof, bottleneck=())
    workspace, count = graph.workspace(), 0
    prices = np.where(graph.closed, 0, best.prices)
    allowed = max(best.bound, proof.lower * (1 + 0.95 * gap))
    for threshold in THRESHOLDS:
        kept = prices >= threshold * prices.max()
        if kept.sum() == count:
            continue
        count = kept.sum()
        # On a plain cut, equal prices give the limit exactly.
        trials = (bound_from(graph, workspace, trial) for trial in (kept * 1.0, kept * prices))
        fewer = min(trials, key=lambda pricing: pricing.bound)
        if fewer.bound <= allowed and fewer.proves_infeasible >= best.proves_infeasible:
            best = fewer
            break
    priced = np.flatnonzero((best.prices > 0) & ~graph.closed)
    ranked = priced[np.argsort(-graph.capacity[priced] * best.prices[priced], kind="stable")]
    return replace(proof, pricing=best, bottleneck=tuple(graph.resource_edges[ranked].tolist()))
