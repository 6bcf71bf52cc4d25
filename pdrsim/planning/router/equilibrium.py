"""The router under the goal equilibrium."""

from collections.abc import Callable

from pdrsim.agents.model.calling import Own
from pdrsim.agents.model.delays import delay, delay_callee, slope
from pdrsim.agents.model.model import Curve
from pdrsim.planning.router.balance import Steepness, Traffic
from pdrsim.planning.router.costs import REBALANCES, CostRouter
from pdrsim.planning.router.tolls import priced_kernels
from pdrsim.proofs.delays import gain_by_switching, prove_equilibrium, resource_terms
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.routing import no_routing
from pdrsim.support.team import Team


def set_delay(resource: int, traffic: Traffic, steepness: Steepness) -> None:
    own = Own(traffic.terms[resource], traffic.delay)
    traffic.price[resource] = value = delay(traffic.load[resource], own)
    traffic.slope[resource] = slope(traffic.load[resource], value, own)


class EquilibriumRouter(CostRouter):
    """A link's price is its delay."""

    def __init__(self, graph: ArcGraph, team: Team, gap: float, curve: Curve) -> None:
        kernels = priced_kernels(set_delay)
        super().__init__(graph, team, gap, kernels, resource_terms(graph, curve))
        self._curve, self._traffic = curve, self._traffic._replace(delay=delay_callee(curve))

    def proof_so_far(self, slack: float) -> Proof:
        """Whether the traffic fits was not the question."""
        return Proof(self.graph, no_routing(self.graph), self.pricing, slack)

    def advance(self, enough: float = 0.0, must_stop: Callable[[], object] = bool) -> None:
        self._search(0.0, must_stop)
        for _ in range(REBALANCES if self.passes > 1 else 0):
            self._in_turn(self._rebalance, must_stop)
        if not self.pricing.stranded:
            _, routed, gain = gain_by_switching(self.graph, self.workspace, self._curve, self.load)
            self.gap = self._estimate = gain / (routed or 1)

    def prove(self, slack: float, keep: bool) -> Proof:
        if self.pricing.stranded:
            return super().prove(slack, keep)
        return prove_equilibrium(self.graph, self.workspace, self._curve, slack, self.routing(keep))
