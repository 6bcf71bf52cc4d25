"""Try for limits on the cost from the agents' flow and prices."""

from functools import cached_property

import numpy as np

from pdrsim.backends.engine import Engine
from pdrsim.paths.arcs import SHORTEST_LENGTH
from pdrsim.problem.problem import Problem
from pdrsim.proofs.costs import CostBounds, Goal
from pdrsim.proofs.proof import Proof
from pdrsim.scenario.settings import Scenario
from pdrsim.simulation.prover import Prover
from pdrsim.simulation.routed import goal_of
from pdrsim.support.stopwatch import section
from pdrsim.support.team import ALONE, Team

SHORTFALL = 0.01  # No routing is sought until the agents deliver all but this much themselves.
PATIENCE = 10_000  # Rounds that a routing within the slack waits for one that needs none.


class CostProver(Prover):
    def __init__(self, problem: Problem, goal: Goal, keep: bool, team: Team) -> None:
        super().__init__(problem, goal.slack, keep, team)
        self._goal, self._tidy = goal, True

    @cached_property
    def _bounds(self) -> CostBounds:
        return CostBounds(self.graph, self._workspace, self._goal)

    def attempt(self, engine: Engine, since: int) -> Proof | None:
        with section("proof"):
            proof = self._prove(engine, SHORTFALL, 1.0)
        if proof is None or not proof.reaches(self._goal.name):
            return None
        lenient = proof.verdict == "feasible" and proof.routing.worst > 1 + 1e-12
        return None if lenient and since < PATIENCE else proof

    def _prove(self, engine: Engine, bar: float | None, factor: float) -> Proof | None:
        graph, bounds, pricing = self.graph, self._bounds, self._unpriced
        limiters = engine.expansion.limiter[graph.pool_edges]
        load, prices = np.nan_to_num(engine.arrays.edge_values()[:2, limiters].astype(float))
        if self._goal.name == "cheapest" and prices.any():
            pricing = self._better(pricing, prices)
        if bar is not None and not pricing.proves_infeasible and self._shortfall(engine) > bar:
            return None
        lengths = bounds.costs + prices if self._goal.name == "cheapest" else bounds.delays(load)
        routing = self._routing(engine, graph.lengths(lengths, SHORTEST_LENGTH), False, 1.0)
        assert routing is not None
        if pricing.proves_infeasible:
            return Proof(graph, routing, pricing, self.slack)
        return bounds.prove(routing, prices)


def prover_for(scenario: Scenario, keep: bool, team: Team = ALONE) -> Prover:
    problem, goal = scenario.experiment.final_problem, goal_of(scenario)
    if goal.name == "fit":
        return Prover(problem, goal.slack, keep, team)
    return CostProver(problem, goal, keep, team)
