"""Prove a routing where the flow lies, with the kernels of kernels/trees.py."""

from itertools import pairwise
from typing import Any

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.kernels.trees import NO_EDGE, Components, Incidence, Loads, Slab, Tree, Walk
from pdrsim.paths.components import centroids, edges_from, paths_in_stages, shortest_forest
from pdrsim.problem.problem import Problem
from pdrsim.proofs.condensation import Condensation
from pdrsim.support.arrays import Array, group, inverse, spans
from pdrsim.support.deadline import checkpoint

# The commodities go in slabs, so that a hopeless attempt can end after the first. Narrower slabs
# would read memory in pieces too short, and more would cost more calls than they save.
MOST_SLABS, NARROWEST_SLAB, LEAST_SLAB_VALUES = 8, 64, 100_000
# A slab's trees are of shortest paths, where an edge's length is one over its spare capacity to
# this power. A lower one sends large errors down narrow roads, and a much higher one sends all of
# them along the same few winding ones.
NARROWNESS = 3
# At least this share of a capacity counts as spare, so that full edges still differ in length.
LEAST_SPARE = 1e-4
# Each slab's trees avoid what the earlier ones filled, so the added load grows only as this power
# of the number of slabs.
GROWTH = 0.2

# The three arrays are an order of items, where each piece of it starts, and where each stage of
# pieces starts. The pieces of one stage can be walked in parallel.
Stages = tuple[Array, Array, Array]


class TreeProof:
    """Each process reads the pairs that it holds, and all add up what they find."""

    def __init__(self, problem: Problem, engine: Engine) -> None:
        self._engine, self._device, self._problem = engine, engine.device, problem
        count = problem.network.split_vertex_count
        self.graph = Condensation(problem, inverse(np.argsort(engine.region.place_of[:count])))
        slabs = min(
            MOST_SLABS,
            engine.commodities // NARROWEST_SLAB,
            count * engine.commodities // LEAST_SLAB_VALUES,
        )
        self._width = max(-(-engine.commodities // max(slabs, 1)), 1)
        self._is_laid_out = False

    def _lay_out(self) -> None:
        graph, device, width = self.graph, self._device, self._width
        self._arriving = edges_from(graph.heads, graph.tails, len(graph.place))
        self._roots: dict[int, Array] = {}  # The key is the first commodity of a slab.
        self._opposite, self._pair_of = np.full((2, len(graph.tails) + 1), -1)
        self._opposite[graph.pairs] = graph.pairs[:, ::-1]
        self._pair_of[graph.pairs] = np.arange(len(graph.pairs))[:, np.newaxis]
        self._one_way = graph.within & (self._opposite[:-1] < 0)
        # A vertex has a row of copies if its edge in the first tree may run one way.
        takers = np.unique(graph.tails[self._one_way])
        self._copy_of = inverse(takers, len(graph.place))
        self._copy_of[takers] += len(graph.crossings)
        self._copied = len(graph.crossings) + len(takers)
        self._excess = device.blank(len(graph.place), width)
        self._lack = device.blank(len(graph.place) if len(takers) else 1, width)
        self._hold_pairs()
        if len(graph.crossings):
            self._lay_out_components()
        self._is_laid_out = True

    def _hold_pairs(self) -> None:
        """A pair goes to the process that owns its first tail, which has all rows that it needs."""
        engine, graph, device, send = self._engine, self.graph, self._device, self._device.send
        network, region, (forth, back) = self._problem.network, engine.region, graph.all_pairs.T
        if network.shared:  # What a link turns back has not crossed it, and no zone gets it back.
            back = np.where(
                network.zones[network.tails[forth]], -1, engine.expansion.turned_back[forth]
            )
        rows = np.append(region.edge_rows, -1)[np.column_stack([forth, back])] // region.directions
        rows[rows[:, 0] == rows[:, 1], 1] = -1
        mine = np.flatnonzero(region.owners[network.tails[forth]] == engine.team.rank)
        mine = mine[np.argsort(rows[mine, 0])]
        self._held, self._edges = np.append(inverse(mine, len(forth)), -1), graph.pairs[mine]
        self._slab = Slab(
            0,
            self._width,
            None,  # type: ignore[arg-type]
            send(rows[mine]),
            send(np.where(graph.turned[mine], -1.0, 1.0)),
            send(np.where(self._edges[:, 1] >= 0, -np.inf, 0)),
            send(inverse(graph.crossings, len(forth))[mine]),
            device.blank(max(self._copied, 1), self._width),
        )
        ends = np.column_stack([graph.tails[self._edges[:, 0]], graph.heads[self._edges[:, 0]]])
        self._loads = Loads(
            send(self._edges),
            send(ends),
            ends,
            self._excess,
            self._lack,
            device.blank(len(mine), 4),
        )
        start, members = group(np.append(2 * ends[:, 1], 2 * ends[:, 0] + 1), 2 * len(graph.place))
        own_row = region.vertex_rows[np.argsort(graph.place)]
        supply_start, _, amounts = engine.environment.supplies
        spans_of_supply = supply_start[np.column_stack([own_row, own_row + 1])]
        spans_of_supply[(own_row < 0) | (own_row >= region.own_vertices)] = 0
        self._vertices = Incidence(
            send(start),
            send(members % max(len(mine), 1)),
            send(spans_of_supply),
            engine.environment["supply_commodity"],
            send(amounts),
        )

    def _lay_out_components(self) -> None:
        graph, device, send = self.graph, self._device, self._device.send
        start, commodities, amounts = graph.supplies()
        no_pairs = send(np.zeros(2 * graph.count + 1, np.int64)), self._vertices.pairs
        spans_of_supply = send(np.column_stack([start[:-1], start[1:]]))
        self._supplies = Incidence(*no_pairs, spans_of_supply, send(commodities), send(amounts))
        lists = *group(graph.downstream, graph.count), *group(graph.upstream, graph.count)
        rows = (device.blank(graph.count, self._width) for _ in range(3))
        self._components = Components(*map(send, (*lists, graph.upstream)), *rows)
        order, depths = np.arange(graph.count), graph.depths() if device.walks_in_stages else None
        self._downstream = _levels(order[::-1], None if depths is None else depths.max() - depths)
        self._upstream = _levels(order, depths)

    def attempt(self, load: Array, limit: float) -> tuple[Array, Array] | None:
        """Return a routing's loads and plan, given each edge's load (a shared link's on both).

        The plan has a row for each slab: each vertex's edge in both trees, and each edge's grade.
        It returns None if the slabs so far suggest that some utilisation would be above the limit.
        """
        engine, problem, plan = self._engine, self._problem, []
        if not self._is_laid_out:
            self._lay_out()
        # These are the loads of the slabs so far: first the routing's, and then the agents'.
        loads, now = np.zeros((2, len(load) + 1)), (load := load * self.graph.is_open)
        for first, last in spans(engine.commodities if len(self.graph.pairs) else 0, self._width):
            checkpoint()
            slab = self._slab._replace(
                first=first, width=last - first, flow=engine.arrays.on_device("flow")
            )
            plan.append(self._route(slab, self._spare(now)))
            for edges, part in engine.team.share(
                (self._edges, self._device.receive(self._loads.loads))
            ):
                loads[0, edges] += part[:, :2]
                loads[1, edges] += part[:, 2:]
            if last < engine.commodities:
                change = problem.network.pooled(loads[0, :-1] - loads[1, :-1])
                now = load + change
                foreseen = now + change * ((engine.commodities / last) ** GROWTH - 1)
                if (foreseen > limit * problem.capacities).any():
                    return None
        return loads[0, :-1], np.array(plan, np.int32)

    def _spare(self, load: Array) -> Array:
        """Each edge's spare capacity, as a share of all traffic."""
        capacities, traffic = self._problem.capacities, float(self._problem.amounts.sum()) or 1.0
        return np.clip(np.maximum(capacities - load, LEAST_SPARE * capacities) / traffic, 1e-30, 1)

    def _forest(self, spare: Array, roots: Array, inwards: bool) -> Array:
        """Return the trees' order, parents and edges. Trees `inwards` may use a link both ways."""
        graph, forest = self.graph, np.full((3, len(self.graph.place)), NO_EDGE)
        lengths = np.where(graph.within, spare**-NARROWNESS, np.inf)
        if inwards:
            back = np.where(self._one_way, 0, lengths[self._opposite[:-1]])
            lengths = np.maximum(lengths, back)
        shortest_forest(self._arriving if inwards else graph.leaving, lengths, roots, tuple(forest))
        return forest

    def _roots_for(self, slab: Slab) -> Array:
        """Choose each component's root: the centroid of a tree from the slab's middle origin.

        The largest errors cancel near the root, so it should stand where wide roads from all sides
        meet. On cities that succeeds in two thirds of the rounds that a root at the origin needs.
        """
        if slab.first not in self._roots:
            graph, sources = self.graph, self._problem.demands.commodity_sources
            origin, start = graph.place[sources[slab.first + slab.width // 2]], graph.leaving.start
            near = np.append(graph.leaving.far[start[origin] : start[origin + 1]], origin)
            roots = np.unique(graph.component, return_index=True)[1]
            roots[graph.component[near]] = near
            order, parent, _ = self._forest(self._spare(np.zeros(len(graph.tails))), roots, True)
            self._roots[slab.first] = centroids(order, parent)
        return self._roots[slab.first]

    def _route(self, slab: Slab, spare: Array) -> Array:
        """Leave the slab's loads on the device, and return its row of the plan."""
        graph, device, draws = self.graph, self._device, bool(self._one_way.any())
        size, roots = len(graph.place) * slab.width, self._roots_for(slab)
        grades, up = np.log2(spare).astype(np.int64), self._forest(spare, roots, True)
        down = self._forest(spare, roots, False) if draws else np.full_like(up, NO_EDGE)
        order, parent, edge = np.stack([up, down], axis=1)

        takes_back = (edge[0] != NO_EDGE) & self._one_way[np.maximum(edge[0], 0)]
        if self._copied:
            pairs = np.append(graph.crossings, np.full(self._copied - len(graph.crossings), -1))
            pairs[self._copy_of[takes_back]] = self._pair_of[edge[0, takes_back]]
            device.prove("copy_flows", self._copied, size, slab, device.send(self._held[pairs]))
            self._add_up(slab.copies)
        if len(graph.crossings):
            self._balance_components(slab, grades[graph.pairs[graph.crossings, 0]])
        device.prove("find_errors", len(graph.place), size, slab, self._vertices, self._excess)
        self._add_up(self._excess)
        to_take_back = device.send(np.where(takes_back, self._copy_of, -1))
        for tree, carried in enumerate([self._excess, self._lack][: 1 + draws]):
            parents = np.where(edge[tree] == NO_EDGE, len(graph.place), parent[tree])
            start, children = map(device.send, group(parents, len(graph.place) + 1))
            lack = self._lack if draws else carried
            stages = _subtrees_first(order[tree], parent[tree], device.walks_in_stages)
            self._walk(
                "sum_subtrees",
                slab,
                stages,
                Tree(start, children, to_take_back, carried, lack),
                draws and not tree,
            )
        loads = self._loads._replace(tree_edges=device.send(edge))
        device.prove("find_loads", len(self._edges), size, slab, loads)
        return np.concatenate([*edge[:, graph.place], grades])

    def _balance_components(self, slab: Slab, grades: Array) -> None:
        graph, device = self.graph, self._device
        widest_last = np.lexsort((grades, graph.downstream))
        parts = self._components._replace(ins=device.send(widest_last))
        device.prove(
            "find_errors", graph.count, graph.count * slab.width, slab, self._supplies, parts.supply
        )
        self._walk("follow_origins", slab, self._downstream, parts)
        self._walk("meet_needs", slab, self._upstream, parts)

    def _walk(self, kernel: str, slab: Slab, stages: Stages, *arguments: Any) -> None:
        (order, start, stage_start), device = stages, self._device
        columns, sent = (
            device.columns_at_once(slab.width, len(order)),
            (device.send(order), device.send(start)),
        )
        for first, last in pairwise(stage_start.tolist()):
            items = (last - first) * -(-slab.width // columns)
            device.prove(
                kernel,
                items,
                len(order) * slab.width,
                slab,
                Walk(*sent, first, columns),
                *arguments,
            )

    def _add_up(self, array: Array) -> None:
        """Sum the array over the ranks, which spares them exchanging the whole flow."""
        if (team := self._engine.team).size > 1:
            self._device.send(np.sum(team.share(self._device.receive(array)), axis=0), array)


def _in_one_piece(order: Array) -> Stages:
    return np.ascontiguousarray(order), np.array([0, len(order)]), np.arange(2)


def _levels(order: Array, levels: Array | None) -> Stages:
    """With `levels`, each item is a piece of its own, and each level a stage."""
    if levels is None:
        return _in_one_piece(order)
    stage_start, order = group(levels, levels.max() + 1)
    return order, np.arange(len(order) + 1), stage_start


def _subtrees_first(order: Array, parent: Array, in_stages: bool) -> Stages:
    return paths_in_stages(order, parent) if in_stages else _in_one_piece(order[::-1])
