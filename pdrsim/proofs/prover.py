"""When and how a goal turns the agents' flow and prices into a proof."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pdrsim.engine.arrays import assemble
from pdrsim.engine.engine import Engine
from pdrsim.problem.network import utilisation
from pdrsim.problem.problem import Problem
from pdrsim.proofs.components import Condensation
from pdrsim.proofs.paths.arcs import SHORTEST_LENGTH, ArcGraph, SearchScratch
from pdrsim.proofs.prices import Contraction, Pricing, bound_from, tightest
from pdrsim.proofs.proof import OriginFlows, Proof, Routing, edge_loads, no_routing, routing_of
from pdrsim.proofs.repair import deliveries, repair, trim
from pdrsim.proofs.tree_routing import origin_flows
from pdrsim.proofs.trees import TreeProof
from pdrsim.support.arrays import Array, inverse, spans
from pdrsim.support.team import ALONE, Team
from pdrsim.support.timing import checkpoint

LARGE = 10**6  # Above this many edges × origins, a repair takes longer than many rounds.
# Each cost is in nanoseconds: for each flow value, for each edge, and for the calls from Python.
# A check tries the prices and the trees, on the device, and most end after one slab. A repair takes
# the whole flow to the host. The CPU's figures were measured on two cores. A GPU's are worked out
# from an A100's bandwidth, and from the host's part, which is the same as on a CPU.
COSTS = {
    "cpu": {"round": (0.4, 30, 2e4), "check": (1.6, 200, 8e5), "repair": (50, 0, 8e5)},
    "cuda": {"round": (0.01, 1, 2e4), "check": (0.05, 400, 3e6), "repair": (55, 0, 1e7)},
}
# An infeasible run keeps the trees' routing if its upper bound is within this ratio of its lower,
# and otherwise repairs its flow. On a GPU a repair would cost far more than all the rounds.
WIDEST_BOUNDS = {"cpu": 1.3, "cuda": 1e12}
SHORTEST_GAP = 4
# Repairs join the checks once the run has cost as much as this many repairs. Repairs then come
# whenever its rounds have doubled, so that they take at most a fifth of it.
RUN_PER_REPAIR = 8
FEWEST_PASSES = 20


class ProofSchedule:
    """When each kind of proof is tried, in rounds from the last event.

    The times follow from the problem's size and the back end, never from a clock, so runs repeat.
    """

    def __init__(self, problem: Problem, backend: str) -> None:
        self.widest_bounds, edges = WIDEST_BOUNDS[backend], problem.network.edge_count
        values = edges * problem.demands.commodity_count
        times = {
            kind: per_value * values + per_edge * edges + fixed
            for kind, (per_value, per_edge, fixed) in COSTS[backend].items()
        }
        self._rounds = {kind: time / times["round"] for kind, time in times.items()}

    def next_attempt(self, kind: str, since: int) -> int:
        """Attempts that cost c rounds, √(2cn) rounds apart, waste the least of a run of n rounds.

        Short runs would rather stop on time, so the rounds at most double from one to the next.
        """
        attempt = 0
        while attempt <= since:
            gap = min(int(math.sqrt(2 * self._rounds[kind] * attempt)), attempt)
            attempt += max(gap, SHORTEST_GAP, attempt // 16)
        return attempt

    def is_thorough(self, kind: str, since: int) -> bool:
        """Whether this round's attempt goes on to slower means, should the quick ones fail."""
        doubled_at = 2 ** (since.bit_length() - 1) if since else 0
        is_late = doubled_at >= RUN_PER_REPAIR * self._rounds["repair"]
        return is_late and self.next_attempt(kind, doubled_at - 1) == since

    def router_passes(self, since: int) -> int:
        """The most that may complete a routing. A pass costs about as much as a repair."""
        return max(int(since / self._rounds["repair"]), FEWEST_PASSES)


class Prover:
    """Attempts depend only on the flow and the round, so resuming does not change a run's end."""

    def __init__(self, problem: Problem, slack: float, keep: bool, team: Team = ALONE) -> None:
        self.problem, self.slack, self.team, self.keep = problem, slack, team, keep
        self.is_large = problem.network.edge_count * len(problem.demands.outbound.origins) > LARGE
        self._condensation: Condensation | None = None
        self._trees: TreeProof | None = None
        self._contraction: Contraction | None = None
        self.best: Proof | None = None  # The best prices so far are kept in case time runs out.

    @cached_property
    def graph(self) -> ArcGraph:
        return ArcGraph(self.problem)

    @cached_property
    def scratch(self) -> SearchScratch:
        return self.graph.new_scratch()

    @cached_property
    def unpriced(self) -> Pricing:
        """The bound under prices of 0, which lists the demands that have no path."""
        return bound_from(self.graph, self.scratch, np.zeros(len(self.graph.capacity)))

    def loads_and_prices(self, engine: Engine) -> Array:
        """Return the agents' own load and price for each resource of capacity."""
        limiters = engine.expansion.limiter[self.graph.resource_edges]
        values = engine.arrays.edge_values()[:2].take(limiters, axis=1).astype(float)
        return values if np.isfinite(values).all() else np.nan_to_num(values)

    def schedule(self, engine: Engine) -> ProofSchedule:
        return ProofSchedule(self.problem, engine.device.name)

    def condensation(self, engine: Engine) -> Condensation:
        if not self._condensation:
            places = engine.region.place_of[self.problem.outbound_vertices]
            self._condensation = Condensation(self.problem, inverse(np.argsort(places)))
        return self._condensation

    def trees(self, engine: Engine) -> TreeProof:
        self._trees = self._trees or TreeProof(self.condensation(engine), engine)
        return self._trees

    def by_trees(self, engine: Engine, load: Array, limit: float) -> Routing | None:
        """The routing that the trees make, unless some utilisation is above the limit."""
        if not (found := self.trees(engine).attempt(load[self.graph.edge_resources], limit)):
            return None
        routing, plan = routing_of(self.graph, found[0]), found[1]
        routing = replace(routing, trees=plan) if len(plan) else routing
        return routing if routing.worst <= limit else None

    def better(self, pricing: Pricing, prices: Array, engine: Engine) -> Pricing:
        """The tighter of `pricing` and what these prices prove. The first must list any demands
        with no path."""
        self._contraction = self._contraction or Contraction(self.graph, engine.device)
        pricing = tightest(pricing, self._contraction.bound(prices))
        if self.best is None or pricing.bound < self.best.upper:
            self.best = Proof(self.graph, no_routing(self.graph), pricing, self.slack)
        return pricing

    def routing(self, engine: Engine, prices: Array, tidy: bool, factor: float = 1.0) -> Routing:
        """Repair the flow, times `factor`, sending what it leaves undelivered by cheapest paths."""
        graph, lengths = self.graph, self.graph.lengths(prices, SHORTEST_LENGTH)

        def repaired(first: int, raw: Array) -> OriginFlows:
            scaled = raw * factor if factor != 1 else raw
            return repair(graph, self.scratch, lengths, first, scaled, tidy)

        return self._routing_by(engine, repaired)

    def trimmed(self, engine: Engine, kept: float = 1.0) -> tuple[Routing, Array]:
        """What a share of the agents' flow delivers by itself, within the capacities, and each
        demand's part of that."""
        graph, carried = self.graph, np.zeros(len(self.problem.demands))
        loads = graph.pooled(engine.arrays.edge_values()[0, : len(graph.edge_resources)])
        # Rounding, a soft capacity or the imbalance within a shared link can overload an edge.
        shares = utilisation(np.nan_to_num(loads), graph.capacity)
        fitting = np.where(graph.closed, 0, 1 / np.maximum(shares, 1))[graph.topology.resource]

        def trimmed(first: int, raw: Array) -> OriginFlows:
            slab = trim(graph, self.scratch, first, raw * fitting[:, np.newaxis])
            demands, amounts = deliveries(graph, slab)
            carried[demands] = amounts
            return slab

        routing = self._routing_by(engine, trimmed)
        share, carried = kept / max(routing.worst, 1), np.sum(self.team.share(carried), axis=0)
        slabs = [slab._replace(amounts=slab.amounts * share) for slab in routing.slabs]
        return routing_of(graph, routing.load * share, slabs), carried * share

    def _routing_by(self, engine: Engine, make: Callable[[int, Array], OriginFlows]) -> Routing:
        """`make` is given the first origin of each slab, and its flow as arcs × origins."""
        self._trees = None  # The trees' working arrays would add to the peak of memory.
        graph, team, slabs, kept = self.graph, self.team, self.graph.slabs(), list[OriginFlows]()
        edges, load = graph.topology.edge, np.zeros(len(graph.topology.edge))

        def loads_of(slab: OriginFlows) -> Array:
            if self.keep:  # Otherwise the slab is freed before the next is made.
                kept.append(slab)
            return edge_loads(graph, slab)

        for start, end in spans(len(slabs), team.size):  # Each process is dealt one slab in a turn.
            checkpoint()
            turn = slabs[start:end] + [(0, 0)] * (team.size - end + start)
            raw, (first, last) = self._gather(engine, edges, turn), turn[team.rank]
            if self.problem.network.shared:  # Flow that a link turns back has not crossed it.
                raw = raw - self._gather(engine, engine.expansion.turned_back[edges], turn)
            mine = [loads_of(make(first, raw))] if first < last else []
            for part in itertools.chain(*team.share(mine)):
                load += part
        return routing_of(graph, load, kept)

    def _gather(self, engine: Engine, edges: Array, turn: list[tuple[int, int]]) -> Array:
        """Collect the flow of this process's slab from all the processes that hold some of it."""
        held = [self._held(engine, edges, *slab) if slab[1] else None for slab in turn]
        parts, (first, last) = [part for part in self.team.deal(held) if part], turn[self.team.rank]
        return assemble(parts, (len(edges), last - first), engine.algorithm.precision)

    def _held(self, engine: Engine, edges: Array, first: int, last: int) -> tuple[Array, Array]:
        if self.problem.demands.merged:
            return engine.arrays.held("flow", edges, slice(first, last))
        starts = self.graph.topology.demand_start[first : last + 1]
        columns = self.graph.demand_order[starts[0] : starts[-1]]
        owned, sums = [np.zeros(0, bool)], [np.zeros((0, last - first), engine.algorithm.precision)]
        for low, high in spans(len(edges), max(2**21 // len(columns), 1)):
            own, values = engine.arrays.held("flow", edges[low:high], columns)
            owned.append(own)
            sums.append(np.add.reduceat(values, starts[:-1] - starts[0], axis=1))
        return np.concatenate(owned), np.concatenate(sums)


def flows_by_origin(
    proof: Proof, engine: Engine | None
) -> Callable[[], Iterable[tuple[Array, Array]]]:
    """Return a function that lists each origin's edges and amounts.

    A routing along trees is rebuilt from the engine's flow, which must not have moved since.
    """
    problem, trees = proof.graph.problem, proof.routing.trees
    if engine is not None and trees is not None:
        flow = engine.arrays.read("flow", np.arange(engine.expansion.edge_count))
        return partial(origin_flows, problem, trees, lambda columns: flow[:, columns])
    return lambda: (
        (proof.graph.topology.edge[slab.arcs[first:last]], slab.amounts[first:last])
        for slab in proof.routing.slabs
        for first, last in itertools.pairwise(slab.starts)
    )
