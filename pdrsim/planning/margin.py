"""The largest scale of the demands that fits, with a proof on each side."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdrsim.agents.model.model import Model
from pdrsim.inputs.scenario.document import Settings, overrides_of
from pdrsim.inputs.scenario.entry import Entry
from pdrsim.inputs.scenario.reader import Given, RawScenario
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.ecmp import ecmp_margin
from pdrsim.planning.routed import RoutedRun
from pdrsim.planning.router.intervals import Intervals
from pdrsim.planning.router.router import Router, is_closed
from pdrsim.problem.events import Event
from pdrsim.proofs.goals.catalogue import DEFAULT
from pdrsim.proofs.goals.findings import JsonObject
from pdrsim.proofs.goals.fit import prove_bounds
from pdrsim.proofs.prices import bound_from, tightest
from pdrsim.proofs.proof import Proof
from pdrsim.rules.catalogue import FIT
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.driver import drive
from pdrsim.simulation.summary import Summary
from pdrsim.support.timing import section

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
    return float(Entry(gap, "gap", place).number(least=1e-9))


def for_study(scenario: Scenario) -> Scenario:
    """A study is of the network after all events, and records only to a file that is named."""
    experiment, record = scenario.experiment, scenario.record
    return replace(
        scenario,
        experiment=replace(experiment, problem=experiment.final_problem, events=(), churn=None),
        record=record if record and record.file else None,
        start="routed",
        metrics=(),  # Metrics would be taken of the router's flow.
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
    """The margin of a series is that of its worst interval."""
    scenario = for_study(without_costs(scenario)).with_algorithm(to_verdict=False)
    with section("proof"):
        study = MarginStudy(gap, ecmp_margin(scenario.experiment.problem) if ecmp else None)
    if scenario.experiment.problem.demands.series:
        # The other half of the gap lies between the worst interval and the rest.
        scenario, label, others = worst_interval(scenario, gap / 2, control)
        study = study._replace(gap=gap / 2, interval=label, others=others)
    return MarginRun(study, scenario, control, force, router).complete()


def at_most_margin(even: float | None, summary: Summary) -> float | None:
    """Where even splits are the best routing, rounding must not put them ahead of it."""
    upper = summary.bounds.upper
    return upper if even and upper and upper < even <= upper * (1 + 1e-9) else even


def worst_interval(
    scenario: Scenario, gap: float, control: RunControl
) -> tuple[Scenario, str, float]:
    """The worst interval as a scenario, its label, and a lower bound on the others' margins."""
    problem, stop = scenario.experiment.problem, scenario.stop
    assert problem.demands.series is not None
    with section("proof"):
        intervals = Intervals(problem, stop.slack, control.watch(stop.max_seconds))
        worst = intervals.find_worst(0.9 * gap)
    others = float(np.delete(intervals.lower, worst).min(initial=math.inf))
    return scenario.only(worst), problem.demands.series.labels[worst], others


class MarginStudy(NamedTuple):
    """The gap that is wanted, and what is known before the run."""

    gap: float
    ecmp_margin: float | None
    interval: str | None = None
    others: float = math.inf  # A lower bound on the margins of a series' other intervals.

    def repeat(self, scenario: Scenario, control: RunControl) -> Summary:
        return MarginRun(self, scenario, control, False).complete()


class MarginRun(RoutedRun):
    """The router closes in on the margin. If it leaves a gap, the agents go on from its flow."""

    def __init__(self, study: MarginStudy, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._study = study

    def solve(self) -> tuple[str, Proof]:
        gap, slack, router = self._study.gap, self.scenario.stop.slack, self.solver.router
        with section("proof"):
            stopped = self.solver.to_margin(gap, slack)
            self.proof = router.prove(slack, self.recorder.keeps)
        self.recorder.begin(self.stepper)
        if not stopped and not self.solver.has_margin(gap, slack):
            stopped = self._close_with_agents(self.proof)
        with section("proof"):
            return stopped or "verdict", _with_bottleneck(self.proof, gap)

    def _close_with_agents(self, proof: Proof) -> str | None:
        """Run at the upper bound until nearly stable, rescale to the new bound, and repeat."""
        stepper, stop, gap = self.stepper, self.scenario.stop, self._study.gap
        base, stopped = stepper.problem.scale, None

        def rescale(factor: float) -> None:
            stepper.add_event(event := Event(stepper.round, "scale", value=base * factor))
            self.recorder.add_event(event)

        while not stopped and not is_closed(proof.routing.worst, proof.upper, gap, stop.slack):
            upper = proof.upper if math.isfinite(proof.upper) else 2 * proof.lower
            factor = upper * (1 + gap / 4)
            rescale(factor)
            end = min(stepper.round + max(ROUNDS_PER_SCALE, stepper.round // 2), stop.max_rounds)
            leg = replace(stop, when="rounds", max_rounds=end)
            reason, _ = drive(stepper, leg, self.goal, self.prover, self.recorder, self.control)
            if reason != "max_rounds" or end == stop.max_rounds:
                stopped = reason
            with section("proof"):
                found = prove_bounds(self.prover, stepper.engine, factor=1 / factor)
            self.proof = proof = proof.with_best_of(found)
        rescale(1.0)  # The stored proof is of the scenario's own scale.
        return stopped

    def summary(self, stopped: str, proof: Proof | None) -> Summary:
        summary, study = super().summary(stopped, proof), self._study
        if summary.bounds.lower is not None and study.others < summary.bounds.lower:
            summary = replace(summary, bounds=JsonObject(summary.bounds, lower=study.others))
        if summary.verdict == "feasible" and study.others * (1 + self.scenario.stop.slack) < 1:
            summary = replace(summary, verdict="undecided")
        even = at_most_margin(study.ecmp_margin, summary)
        return replace(summary, ecmp_margin=even, interval=study.interval)

    def repeater(self) -> Callable[[Scenario, RunControl], Summary]:
        return self._study.repeat


def _with_bottleneck(proof: Proof, gap: float) -> Proof:
    """Keep the fewest prices that still prove the bound, ranked by capacity × price."""
    graph, best = proof.graph, proof.pricing
    if best.stranded or not math.isfinite(best.bound):
        return replace(proof, bottleneck=())
    scratch, count = graph.new_scratch(), 0
    prices = np.where(graph.closed, 0, best.prices)
    allowed = max(best.bound, proof.lower * (1 + 0.95 * gap))
    for threshold in THRESHOLDS:
        kept = prices >= threshold * prices.max()
        if kept.sum() == count:
            continue
        count = kept.sum()
        # On a plain cut, equal prices give the limit exactly.
        candidates = np.where(kept, 1.0, 0.0), np.where(kept, prices, 0.0)
        fewer = tightest(*(bound_from(graph, scratch, trial) for trial in candidates))
        if fewer.bound <= allowed and (fewer.proves_infeasible or not best.proves_infeasible):
            best = fewer
            break
    priced = np.flatnonzero((best.prices > 0) & ~graph.closed)
    ranked = priced[np.argsort(-graph.capacity[priced] * best.prices[priced], kind="stable")]
    return replace(proof, pricing=best, bottleneck=tuple(graph.resource_edges[ranked].tolist()))
