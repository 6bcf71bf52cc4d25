"""The greatest total of value × amount that the network can carry.

A routing within the capacities gives the lower limit. Any tolls w ≥ 0 give the upper one:
Σ capacity × w + Σ asked × max(0, value − distance under w).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.goals.fit import repaired
from pdrsim.goals.goal import Findings, Goal, Numbers, StoredProof
from pdrsim.paths.arcs import ArcGraph, Workspace
from pdrsim.problem.network import utilisation
from pdrsim.problem.problem import Problem
from pdrsim.problem.reach import reachable_amounts
from pdrsim.proofs import verify
from pdrsim.proofs.prices import Pricing, demand_distances
from pdrsim.proofs.proof import Limits, Proof
from pdrsim.proofs.prover import Prover
from pdrsim.proofs.routing import Routing, Slab, routing_of, slab_deliveries
from pdrsim.proofs.trimming import trim
from pdrsim.router.balance import Paths
from pdrsim.router.costs import REBALANCES, CostRouter
from pdrsim.router.flows import in_use
from pdrsim.router.job import Job
from pdrsim.router.router import Router
from pdrsim.router.tolls import COST, MULTIPLIER, PENALTY, TARGET, priced_kernels, set_toll
from pdrsim.support.arrays import Array, inverse
from pdrsim.support.team import Team
from pdrsim.support.wording import amount, cost_range, listed, rounded

EXACT = 1 + 1e-12
MOST_SHORT = 10  # Demands that a summary lists.
NEARLY = 0.97  # Of the traffic. Once the agents deliver so much, a repair may find room for all.
WHOLE_ROUNDS = 10_000  # For so long, traffic that may fit waits to be carried whole.
# The rise in a toll for each capacity's worth of overload, in mean values. Three times more or less
# changes the time by about a tenth.
FIRST_PENALTY, PENALTY_GROWTH, LAST_PENALTY = 0.3, 1.2, 0.8
SPENT_ON_REST = 0.1  # The part of the gap that moves too small to make may cost.


class Most(Goal):
    name = pursuit = "most"
    reads, optimises, carries_part = ("values",), True, True

    def route(self, job: Job) -> str | None:
        graph = ArcGraph(job.problem)
        fitting = replace(job, problem=_without_stranded(job.problem), router=None)
        reason = fitting.to_verdict(0.0)
        assert fitting.router is not None
        job.router = router = MostRouter(graph, job.team, self.gap or 0, fitting.router)
        return reason or (None if router.settled else job.to_gap(router))

    def prove(self, prover: Prover, engine: Engine, since: int | None = None) -> Proof | None:
        graph, (load, tolls) = prover.graph, prover.loads_and_prices(engine)
        reachable = reachable_amounts(graph.problem)
        pricing, whole = best_tolls(graph, prover.workspace, tolls), _value(graph, reachable)
        routing, carried = _trimmed(prover, engine)
        may_fit = pricing.bound * EXACT >= whole
        if may_fit and _value(graph, carried) >= NEARLY * whole:
            if (complete := repaired(prover, engine, load)[0]).worst <= EXACT:
                routing, carried = complete, reachable
            elif since is not None and since < WHOLE_ROUNDS:
                return None
        return _proof(graph, routing, carried, pricing)

    def is_reached(self, proof: Proof) -> bool:
        return proof.limits is not None and proof.limits.gap <= (self.gap or 0)

    def findings(self, proof: Proof) -> dict[str, Any]:
        found = {"verdict": "undecided", "bounds": Findings().bounds, "overloaded": []}
        if (limits := proof.limits) is None or limits.carried is None:
            return found
        problem = proof.graph.problem
        names, demands = problem.network.vertex_names, problem.demands
        missing = problem.amounts - limits.carried
        # What is missing within the gap may well be carried by the best routing.
        short = np.flatnonzero(missing > (self.gap or 0) * problem.amounts)
        return found | {
            "verdict": "optimal" if self.is_reached(proof) else "undecided",
            "carried": Numbers(lower=limits.lower, upper=limits.upper),
            "asked": _value(proof.graph, problem.amounts),
            "gap": limits.gap,
            "shortest": [
                Numbers(
                    source=names[demands.sources[d]],
                    target=names[demands.targets[d]],
                    asked=float(problem.amounts[d]),
                    carried=float(limits.carried[d]),
                )
                for d in short[np.argsort(-missing[short], kind="stable")[:MOST_SHORT]]
            ],
        }

    def claims(self, found: Findings, proof: StoredProof) -> dict[str, bool]:
        problem, tolls, claimed = proof.problem, proof.prices, found.carried
        if claimed is None:
            return {"the run has met its goal, yet it has no limits": found.verdict == "undecided"}
        verify.require_prices(problem, tolls)
        distances = verify.demand_distances(problem, tolls, problem.capacities > 0)
        priced = problem.network.counted_once(np.flatnonzero(tolls))
        gains = problem.amounts @ np.maximum(problem.demands.worth - distances, 0)
        upper = float(problem.capacities[priced] @ tolls[priced] + gains)
        lower = float(problem.demands.worth @ proof.carried)
        gap, worst = (
            1 - lower / upper if upper else 0.0,
            verify.worst_utilisation(problem, proof.load),
        )
        close = 1 + verify.ROUNDING
        return {
            f"the routing fills an edge to {worst:.9g} of its capacity": worst <= close,
            f"the routing carries {lower:.12g}, not {claimed.lower}": claimed.lower
            <= lower * close,
            f"the tolls prove an upper limit of {upper:.12g}, not {claimed.upper}": upper
            <= claimed.upper * close,
            f"the gap is {gap:.3g}, not {found.gap}": (found.gap or 0) >= gap - verify.ROUNDING,
            f"the gap of {gap:.3g} is not within {self.gap}": (
                found.verdict != "optimal" or gap <= (self.gap or 0) + verify.ROUNDING
            ),
        }

    def answer(self, found: Findings) -> str:
        if found.carried is None or found.asked is None:
            return "there was no time to prove anything"
        if found.carried.lower >= found.asked and not found.shortest:
            return "all of this traffic is carried"
        most = cost_range(found.carried.lower, found.carried.upper)
        return f"the most that can be carried is {most}, which is {_share(found)} of what is asked"

    def details(self, found: Findings) -> dict[str, str]:
        lines = {"Going shortest": going_shortest(found, 4)}
        short = [o for o in found.intervals or () if o.get("asked") and o.carried.lower < o.asked]
        if least := min(short, key=lambda o: o.carried.lower / o.asked, default=None):
            lines["Least carried"] = f"{_share(least)} of what is asked, in {least.interval}"
        return lines


def going_shortest(found: Findings, count: int) -> str:
    return listed(
        [
            f"{d.source} → {d.target} ({amount(d.carried)} of {amount(d.asked)})"
            for d in (found.shortest or [])[:count]
        ]
    )


def _share(found: Any) -> str:
    return f"{rounded(100 * found.carried.lower / (found.asked or 1), 4, False)}%"


def _value(graph: ArcGraph, amounts: Array) -> float:
    return float(graph.problem.demands.worth @ amounts)


def _without_stranded(problem: Problem) -> Problem:
    kept = reachable_amounts(problem) == problem.amounts
    demands = replace(problem.demands, amounts=problem.demands.amounts * kept, series=None)
    return problem if kept.all() else problem.with_demands(demands)


def best_tolls(graph: ArcGraph, workspace: Workspace, tolls: Array) -> Pricing:
    """The multiple of these tolls that proves the least upper limit, which is its `bound`."""
    tolls = np.where((graph.per_capacity > 0) & (tolls > 0), tolls, 0.0)
    distances = demand_distances(graph, workspace, graph.lengths(tolls))
    asked, worth = graph.topology.amount, graph.problem.demands.worth[graph.demand_order]
    stranded = np.sort(graph.demand_order[np.isinf(distances) & (asked > 0)])
    asked, distances = asked * np.isfinite(distances), np.nan_to_num(distances, posinf=0)
    paid, priced = (
        float(graph.capacity[tolls > 0] @ tolls[tolls > 0]),
        np.flatnonzero(distances > 0),
    )
    # The limit falls as the multiple rises, for as long as the demands that still gain pay more
    # than the capacity is worth.
    ends = worth[priced] / distances[priced]
    order = np.argsort(-ends, kind="stable")
    place = np.searchsorted(np.cumsum((asked * distances)[priced][order]), paid * EXACT, "right")
    multiple = float(ends[order[place]]) if place < len(order) else 0.0
    upper = multiple * paid + float(asked @ np.maximum(worth - multiple * distances, 0))
    return Pricing(multiple * tolls, upper, tuple(stranded.tolist()))


def _proof(graph: ArcGraph, routing: Routing, carried: Array, pricing: Pricing) -> Proof:
    lower = _value(graph, carried)
    upper = lower if pricing.bound <= lower * EXACT else pricing.bound
    limits = Limits(lower, upper, 1 - lower / upper if upper else 0.0, lower, carried)
    return Proof(graph, routing, pricing, 0.0, limits=limits)


def _trimmed(prover: Prover, engine: Engine) -> tuple[Routing, Array]:
    """What the agents' flow delivers by itself, within the capacities, and each demand's part."""
    graph, carried = prover.graph, np.zeros(len(prover.problem.demands))
    loads = graph.pooled(engine.arrays.edge_values()[0, : len(graph.edge_pools)])
    # Only rounding, or the imbalance within a shared link, can take a load above its capacity.
    fitting = 1 / np.maximum(utilisation(np.nan_to_num(loads), graph.capacity), 1) * ~graph.closed

    def trimmed(first: int, raw: Array) -> Slab:
        slab = trim(graph, prover.workspace, first, raw * fitting[graph.topology.pool, np.newaxis])
        start, own = graph.topology.demand_start[first], slab_deliveries(graph, slab)
        carried[graph.demand_order[start : start + len(own)]] = own
        return slab

    routing = prover.routing_by(engine, trimmed)
    share, carried = 1 / max(routing.worst, 1), np.sum(prover.team.share(carried), axis=0)
    slabs = [slab._replace(amounts=slab.amounts * share) for slab in routing.slabs]
    return routing_of(graph, routing.load * share, slabs), carried * share


class MostRouter(CostRouter):
    """Each demand has one more path, for what goes short: an arc of its own that costs its value.

    The method of multipliers raises each toll until the load fits. It keeps the best tolls, and
    the best routing that cutting back the paths over full edges has left.
    """

    def __init__(self, graph: ArcGraph, team: Team, gap: float, fitting: Router) -> None:
        pools, arcs = len(graph.capacity), len(graph.topology.edge)
        self._worth = graph.problem.demands.worth[graph.demand_order]
        values, grade = np.unique(self._worth, return_inverse=True)
        terms = np.zeros((4, pools + len(values)))
        mean = _value(graph, reachable_amounts(graph.problem)) / (graph.topology.amount.sum() or 1)
        terms[COST, pools:] = values
        terms[PENALTY, :pools] = FIRST_PENALTY * (mean or 1) * graph.per_capacity
        terms[TARGET, :pools] = np.where(graph.per_capacity > 0, graph.capacity, 0)
        super().__init__(graph, team, gap, priced_kernels(set_toll), terms)
        self._add_arcs(len(values))
        self._tolls, self._lower = best_tolls(graph, self.workspace, np.zeros(pools)), -1.0
        self._best: dict[int, Paths] = {}
        self._keep_if_better(fitting._paths, fitting.load, fitting.worst <= EXACT)
        for number, paths in self._paths.items():
            own, count = self._demands_of(number), len(paths.path_start)
            hops = (arcs + grade[own]).astype(np.uint32)
            self._paths[number] = Paths(
                np.arange(count), graph.topology.amount[own].copy(), np.arange(count), hops
            )

    def _add_arcs(self, count: int) -> None:
        """Each with a pool of its own, which has no capacity."""
        traffic, forest = self._traffic, self._forest
        by_pool = ("per_capacity", "weight", "load", "price", "slope", "uses")
        longer: dict[str, Any] = {n: np.pad(getattr(traffic, n), (0, count)) for n in by_pool}
        self._traffic = traffic._replace(
            pool=np.append(traffic.pool, len(traffic.load) + np.arange(count)), **longer
        )
        self._forest = forest._replace(
            barrier=np.pad(forest.barrier, (0, count)), lengths=np.pad(forest.lengths, (0, count))
        )

    def _demands_of(self, number: int) -> slice:
        return slice(*self.graph.topology.demand_start[list(self._slabs[number])])

    def _tighten(self) -> None:
        mean = self._tolls.bound / (self.graph.topology.amount.sum() or 1)
        self._ignore_savings(mean * SPENT_ON_REST, self.gap)

    def advance(self, enough: float = 0.0, must_stop: Callable[[], object] = bool) -> None:
        pools, terms = len(self.graph.capacity), self._traffic.terms
        self._search(0.0, must_stop)
        for _ in range(REBALANCES):
            self._in_turn(self._rebalance, must_stop)
            terms[MULTIPLIER, :pools] = self.prices[:pools]
        tolls = best_tolls(self.graph, self.workspace, self.prices[:pools])
        self._tolls = min(self._tolls, tolls, key=lambda pricing: pricing.bound)
        self._keep_if_better(self._paths, self.load[:pools], False)
        if FIRST_PENALTY * PENALTY_GROWTH ** min(self.passes, 99) < LAST_PENALTY:
            terms[PENALTY] *= PENALTY_GROWTH

    def _keep_if_better(self, routed: dict[int, Paths], load: Array, whole: bool) -> None:
        allowed = EXACT if whole else 1
        fitting = 1 / np.maximum(load * self.graph.per_capacity, allowed) * allowed
        by_arc = np.append(fitting[self.graph.topology.pool], 0)
        kept, carried = {}, np.zeros(len(self._worth))
        for number, paths in routed.items():
            shares = by_arc.take(paths.hops, mode="clip")
            flow = paths.flow * (
                np.minimum.reduceat(shares, paths.hop_start[:-1]) if len(shares) else 0
            )
            demands = np.repeat(np.arange(len(paths.path_start) - 1), np.diff(paths.path_start))
            own, kept[number] = self._demands_of(number), paths._replace(flow=flow)
            carried[own] = np.bincount(demands, flow, own.stop - own.start)
        asked, carried = self.graph.topology.amount, np.sum(self.team.share(carried), axis=0)
        carried = np.where(carried * EXACT >= asked, asked, carried)
        if (lower := float(self._worth @ carried)) > self._lower:
            self._lower, self._best, self._carried = lower, kept, carried
        self.gap = 1 - self._lower / self._tolls.bound if self._tolls.bound else 0.0

    def _finish(self) -> None:
        self._paths = {number: in_use(paths) for number, paths in self._best.items()}

    def entries(self) -> Iterator[tuple[Array, Array, Array]]:
        self._finish()
        return super().entries()

    def routing(self, keep: bool) -> Routing:
        self._finish()
        return super().routing(keep)

    def prove(self, slack: float, keep: bool) -> Proof:
        carried = self._carried[inverse(self.graph.demand_order)]
        return _proof(self.graph, self.routing(keep), carried, self._tolls)

    def proof_so_far(self, slack: float) -> Proof:
        self._finish()
        self.passes = max(self.passes, 1)
        carried = self._carried[inverse(self.graph.demand_order)]
        return _proof(self.graph, super().proof_so_far(slack).routing, carried, self._tolls)
