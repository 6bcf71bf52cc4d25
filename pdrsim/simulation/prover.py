"""Try for a proof from the agents' flow and prices."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pdrsim.backends.arrays import assemble
from pdrsim.backends.engine import Engine
from pdrsim.paths.arcs import SHORTEST_LENGTH, ArcGraph, Workspace
from pdrsim.problem.problem import Problem
from pdrsim.proofs.prices import Pricing, bound_from
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.repair import repair, shortfall
from pdrsim.proofs.routing import Routing, Slab, collect_routing, edge_loads, no_routing
from pdrsim.support.arrays import Array, spans
from pdrsim.support.deadline import checkpoint
from pdrsim.support.stopwatch import section
from pdrsim.support.team import ALONE, Team

SHARPNESS = 8.0  # Of the lengths that steer what a repair must add.
# A routing is not sought while more than this share of a sample's demand is undelivered. Where a
# repair is dear, it waits until it is likely to succeed. After PATIENCE rounds the bar drops, for
# rules and functions under which the last of the flow arrives slowly.
SHORTFALL_IF_CHEAP, SHORTFALL_IF_DEAR, PATIENCE = 0.05, 0.001, 600
DEAR = 10**6  # Edges × origins.
FULL = 0.999  # Of its capacity, for an edge that never exceeds it.
SAMPLE, REHEARSED = 8, 32  # Origins.
FORGIVEN = 0.03  # Of the shortfall: an overload in the sample that the other origins may undo.
NEAR_MISS = 1.1  # A bound this low makes a second set of prices worth a try.


def next_attempt(since: int) -> int:
    """The rounds of attempts, counted from the last event, grow by 1.3 times."""
    attempt = 1
    while attempt <= since:
        attempt = math.ceil(1.3 * attempt) + 3
    return attempt


class Prover:
    """An attempt depends on the flow and the round alone, so a resumed run ends as a whole one."""

    def __init__(self, problem: Problem, slack: float, keep: bool, team: Team = ALONE) -> None:
        self.problem, self.slack, self.team, self.keep = problem, slack, team, keep
        self._dear = problem.network.edge_count * len(problem.demands.origins) > DEAR
        self._tidy = not self._dear
        self.best: Proof | None = None  # The best prices yet, in case there is no time to conclude.

    @cached_property
    def graph(self) -> ArcGraph:
        return ArcGraph(self.problem)

    @cached_property
    def _workspace(self) -> Workspace:
        return self.graph.workspace()

    @cached_property
    def _unpriced(self) -> Pricing:
        """It finds the stranded demands."""
        return bound_from(self.graph, self._workspace, np.zeros(len(self.graph.capacity)))

    def attempt(self, engine: Engine, since: int) -> Proof | None:
        with section("proof"):
            wary = self._dear and not engine.dynamics.rule.sharp_prices
            bar = SHORTFALL_IF_DEAR if wary else SHORTFALL_IF_CHEAP
            proof = self._prove(engine, bar * max(since / PATIENCE, 1) ** 3, 1.0)
        return proof if proof and proof.verdict != "undecided" else None

    def conclude(self, engine: Engine, factor: float = 1.0) -> Proof:
        """The best bounds that the flow, times `factor`, gives."""
        with section("proof"):
            proof = self._prove(engine, None, factor)
        assert proof is not None
        return proof

    def _prove(self, engine: Engine, bar: float | None, factor: float) -> Proof | None:
        graph, pricing = self.graph, self._unpriced
        limiters = engine.expansion.limiter[graph.pool_edges]
        load, prices = engine.arrays.edge_values()[:2, limiters].astype(float)
        rule = engine.dynamics.rule
        full = load >= FULL * graph.capacity if rule.caps_load else prices > 0
        if full.any() and not pricing.stranded:
            # A congestion is a small difference of large loads, and float32 blurs it. The drop in
            # height that it balances says the same more precisely.
            if not rule.sharp_prices:
                drops = np.zeros(len(prices))
                drops[full] = engine.used_drops(limiters[full])
                pricing = self._better(pricing, drops)
            if rule.sharp_prices or bar is None or pricing.bound < NEAR_MISS:
                pricing = self._better(pricing, prices)
        must_fit = bar is not None and not pricing.proves_infeasible
        missing = self._shortfall(engine) if must_fit else 0.0
        if bar is not None and missing > bar:
            return None
        shares = np.nan_to_num(factor * load * graph.per_capacity)
        shares /= max(shares.max(initial=0), 1)
        steering = np.exp(SHARPNESS * (shares - 1)) * graph.per_capacity
        lengths = graph.lengths(steering, SHORTEST_LENGTH)
        if (
            rule.sharp_prices
            and missing > self.slack / 5
            and self._sample_overloads(engine, lengths, load, missing)
        ):
            return None
        routing = self._routing(engine, lengths, must_fit, factor)
        if routing is None:
            return None
        if pricing.bound == math.inf or (bar is None and not pricing.proves_infeasible):
            pricing = self._better(pricing, steering)
        return Proof(graph, routing, pricing, self.slack)

    def _better(self, pricing: Pricing, prices: Array) -> Pricing:
        pricing = min(
            pricing, bound_from(self.graph, self._workspace, prices), key=lambda p: p.bound
        )
        if self.best is None or pricing.bound < self.best.upper:
            self.best = Proof(self.graph, no_routing(self.graph), pricing, self.slack)
        return pricing

    def _shortfall(self, engine: Engine) -> float:
        sample = [(0, min(SAMPLE, self.graph.origin_count))] * (self.graph.origin_count > 0)
        found = [
            shortfall(self.graph, raw) for first, raw in self._dealt(engine, sample) if first == 0
        ]
        return max(self.team.share(sum(found)))

    def _sample_overloads(
        self, engine: Engine, lengths: Array, load: Array, missing: float
    ) -> bool:
        """Whether repairing a few origins already overloads an edge that the agents have filled."""
        graph, found = self.graph, 0.0
        if graph.origin_count < 2 * REHEARSED:
            return False
        for first, raw in self._dealt(engine, [(0, REHEARSED)]):
            if first == 0:
                change = edge_loads(graph, repair(graph, self._workspace, lengths, 0, raw, False))
                change[graph.topology.edge] -= raw.sum(axis=1)
                # The other origins will add to it, though not all on the same edges.
                change *= math.sqrt(graph.origin_count / REHEARSED)
                found = graph.worst(load + graph.pooled(change))
        return max(self.team.share(found)) > 1 + self.slack + FORGIVEN * missing

    def _routing(
        self, engine: Engine, lengths: Array, must_fit: bool, factor: float
    ) -> Routing | None:
        graph, kept = self.graph, list[Slab]()
        load = np.zeros(len(graph.topology.edge))
        for first, raw in self._dealt(engine, graph.slabs()):
            mine = []
            if first >= 0:
                scaled = raw * factor if factor != 1 else raw
                slab = repair(graph, self._workspace, lengths, first, scaled, self._tidy)
                kept += [slab] * self.keep
                mine.append(edge_loads(graph, slab))
            for part in itertools.chain(*self.team.share(mine)):
                load += part
            if must_fit and graph.worst(graph.pooled(load)) > 1 + self.slack:
                return None
        return collect_routing(graph, [load], kept)

    def _dealt(self, engine: Engine, slabs: list[tuple[int, int]]) -> Iterator[tuple[int, Array]]:
        """Slab by slab, each member in turn gets the flow of its origins, as arcs × origins."""
        team, edges = self.team, self.graph.topology.edge
        for start, end in spans(len(slabs), team.size):
            checkpoint()
            idle = [None] * (team.size - end + start)
            turn: list[tuple[int, int] | None] = [*slabs[start:end], *idle]
            raw = self._gather(engine, edges, turn)
            if self.problem.network.shared:  # Flow that a link turns back has not crossed it.
                raw = raw - self._gather(engine, engine.expansion.turned_back[edges], turn)
            yield (turn[team.rank] or (-1, 0))[0], raw

    def _gather(self, engine: Engine, edges: Array, turn: list[tuple[int, int] | None]) -> Array:
        parts = self.team.deal([slab and self._held(engine, edges, *slab) for slab in turn])
        first, last = turn[self.team.rank] or (0, 0)
        return assemble(
            [part for part in parts if part], (len(edges), last - first), engine.dynamics.precision
        )

    def _held(self, engine: Engine, edges: Array, first: int, last: int) -> tuple[Array, Array]:
        if self.problem.demands.merged:
            return engine.arrays.held("flow", edges, slice(first, last))
        starts = self.graph.topology.demand_start[first : last + 1]
        columns = self.graph.demand_order[starts[0] : starts[-1]]
        owned, sums = [np.zeros(0, bool)], [np.zeros((0, last - first), engine.dynamics.precision)]
        for low, high in spans(len(edges), max(2**21 // len(columns), 1)):
            own, values = engine.arrays.held("flow", edges[low:high], columns)
            owned.append(own)
            sums.append(np.add.reduceat(values, starts[:-1] - starts[0], axis=1))
        return np.concatenate(owned), np.concatenate(sums)
