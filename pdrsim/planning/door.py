"""The one module through which the packages below `planning` reach the centralised router.

Import from it inside the function that needs it, so that a run from zero never loads the router.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.routed import RoutedRun as RoutedRun
from pdrsim.planning.routed import fill_routed
from pdrsim.planning.router.few_paths import FewPathsRouter
from pdrsim.planning.router.goals import pursue
from pdrsim.planning.router.intervals import Intervals
from pdrsim.planning.router.router import CentralSolver, Router
from pdrsim.problem.problem import Problem
from pdrsim.proofs import verify
from pdrsim.proofs.goals.goal import Goal
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.paths.splitting import PathBatch
from pdrsim.proofs.prices import bound_from, tightest
from pdrsim.proofs.proof import Proof, added_slabs, routing_of
from pdrsim.proofs.prover import Prover
from pdrsim.support.arrays import Array

LIMIT_GAP = 1e-3
KEPT = 0.99  # Of a flow that is completed. The rest lets one demand make way for another.
COMPLETION_GAP = 0.01  # The router's part of a cost is so small that it need be no closer.
# Most of the slack is added to the capacities, where it is a wide margin for so little traffic.
SLACK_AS_CAPACITY, SLACK_FOR_ROUTER = 0.9, 0.09


def route_first(scenario: Scenario, stepper: Stepper) -> None:
    """Make the router's flow the first of a simulation that is stepped by hand."""
    solver = CentralSolver(Router(ArcGraph(scenario.experiment.problem)))
    pursue(scenario.goal, solver)
    stepper.fill = partial(fill_routed, solver)


def limit_of(problem: Problem) -> tuple[float, float]:
    """Bound the largest scale of the demands that fits, in the worst interval of a series."""
    if problem.demands.series:
        intervals = Intervals(problem, LIMIT_GAP)
        intervals.find_worst(LIMIT_GAP)
        return float(intervals.lower.min()), float(intervals.upper.min())
    CentralSolver(router := Router(ArcGraph(problem))).to_margin(LIMIT_GAP, LIMIT_GAP)
    upper = float(router.pricing.bound)
    return min(1 / router.worst if router.worst else math.inf, upper), upper


def tightest_proof(problem: Problem, slack: float) -> Proof:
    """The router's proof of the margin, as tight as it can make it."""
    CentralSolver(router := Router(ArcGraph(problem))).to_margin(verify.ROUNDING, slack)
    return router.prove(slack, True)


def few_paths(problem: Problem, load: Array) -> Iterator[PathBatch] | None:
    """A few paths for each demand that stay within these loads, if the router finds any."""
    router = FewPathsRouter(problem, load)
    return map(PathBatch.without_negligible, router.path_batches()) if router.settle() else None


def complete_flow(goal: Goal, prover: Prover, engine: Engine, since: int) -> Proof:
    """Keep most of the agents' flow, and place the rest of each demand in the room that is left.

    If the router cannot, its prices may show why. `since` counts the rounds after the last event.
    """
    graph, problem = prover.graph, prover.problem
    own, carried = prover.trimmed(engine, KEPT)
    spare = problem.rated * (1 + SLACK_AS_CAPACITY * goal.slack) - problem.network.pooled(own.load)
    demands = replace(problem.demands, amounts=problem.amounts - carried, series=None)
    rest = replace(problem, demands=demands, scale=1.0, rated=np.maximum(spare, 0))
    router = Router(graph.with_problem(rest), prover.team)
    solver = CentralSolver(router, most_passes=prover.schedule(engine).router_passes(since))
    pursue(replace(goal, slack=SLACK_FOR_ROUTER * goal.slack, gap=COMPLETION_GAP), solver)
    # The goal may have given the solver another router. The prices are still the first one's.
    found = solver.router.prove(goal.slack, prover.keep).routing
    slabs = list(map(added_slabs, own.slabs, found.slabs))
    tried = (bound_from(graph, prover.scratch, p) for p in (router.pricing.prices, router.prices))
    routing = routing_of(graph, own.load + found.load, slabs)
    return Proof(graph, routing, tightest(*tried), goal.slack)
