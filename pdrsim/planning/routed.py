"""A run whose first flow is the centralised router's, and which may need no round after that."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.router.goals import pursue
from pdrsim.planning.router.router import CentralSolver, Router
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.proof import Proof
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.run import Run
from pdrsim.simulation.summary import Summary
from pdrsim.simulation.tables import ProvedRouting
from pdrsim.support.arrays import spans
from pdrsim.support.timing import checkpoint, section


def solver_for(
    scenario: Scenario, control: RunControl, router: Router | None = None
) -> CentralSolver:
    with section("proof"):
        router = router or Router(ArcGraph(scenario.experiment.problem), control.team)
    return CentralSolver(router, control.watch(scenario.stop.max_seconds))


class RoutedRun(Run):
    def __init__(
        self, scenario: Scenario, control: RunControl, force: bool, router: Router | None = None
    ) -> None:
        """`router` has a routing to begin from."""
        super().__init__(scenario, control, force)
        self.solver = solver_for(scenario, control, router)
        self.stepper.fill = partial(fill_routed, self.solver)

    def solve(self) -> tuple[str, Proof]:
        stop, proof = self.scenario.stop, None
        with section("proof"):
            stopped = pursue(self.goal, self.solver)
            if (stopped or stop.when == "verdict") and not (self.stepper.events or self.series):
                proof = self.solver.router.prove(stop.slack, self.recorder.keeps)
        if proof and stop.when == "verdict" and self.goal.is_reached(proof):
            stopped = "verdict"
        self.recorder.begin(self.stepper)
        return (stopped, proof) if stopped and proof else self.drive()

    def proof_so_far(self) -> Proof | None:
        if self.stepper.events or self.stepper.round:
            return super().proof_so_far()
        return self.solver.router.proof_so_far(self.scenario.stop.slack)

    def routing_on_demand(self, summary: Summary, proof: Proof) -> Callable[[], ProvedRouting]:
        if summary.stopped != "max_seconds" or summary.rounds:
            return super().routing_on_demand(summary, proof)
        router, goal = self.solver.router, self.goal  # Passes that a clock ended do not repeat.
        return lambda: ProvedRouting.of_proof(
            replace(proof, routing=router.routing(True)), goal, summary, None
        )


def fill_routed(solver: CentralSolver, engine: Engine) -> None:
    """Give the agents the router's flow, a few commodities at a time."""
    problem = solver.router.graph.problem
    edges = problem.network.edge_count
    for batch in solver.router.path_batches():
        hops, demands, amounts = batch.by_hop()
        commodities, columns = np.unique(problem.demands.commodity_of[demands], return_inverse=True)
        for first, last in spans(len(commodities), max(2**21 // edges, 1) if edges else 1):
            checkpoint()
            mine, width = (columns >= first) & (columns < last), last - first
            places = hops[mine] * width + columns[mine] - first
            flow = np.bincount(places, amounts[mine], edges * width).reshape(edges, width)
            flow = engine.expansion.spread(flow)
            engine.arrays.write("flow", np.arange(len(flow)), flow, commodities[first:last])
