"""Prove a routing where the flow lies, with the kernels of engine/kernels/trees.py."""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pdrsim.engine.device import Device
from pdrsim.engine.engine import Engine
from pdrsim.engine.kernels.trees import (
    NO_EDGE,
    UNREACHED,
    WITHIN,
    Components,
    FlowSlab,
    Incidence,
    Loads,
    Tree,
    Walk,
)
from pdrsim.proofs.components import (
    Condensation,
    centroids,
    edges_from,
    paths_in_stages,
    shortest_forest,
)
from pdrsim.support.arrays import Array, group, inverse, spans
from pdrsim.support.timing import checkpoint

# The commodities go in slabs, so that a hopeless attempt can end after the first. Narrower slabs
# would read memory in pieces too short, and more would cost more calls than they save.
MOST_SLABS, NARROWEST_SLAB, LEAST_SLAB_VALUES = 8, 64, 100_000
# A slab's trees are of shortest paths, where an edge's length is one over its spare capacity to
# this power. A lower one sends large errors down narrow roads, and a much higher one sends all of
# them along the same few winding ones.
NARROWNESS = 3
# At least this share of a capacity counts as spare, so that full edges still differ in length.
LEAST_SPARE = 1e-4


def slabs_of(traffic: Array, vertices: int) -> list[range]:
    """Divide the commodities evenly, given the traffic of each.

    The slab with the most traffic comes first, because it is the likeliest to end an attempt.
    """
    count = len(traffic)
    slabs = max(min(MOST_SLABS, count // NARROWEST_SLAB, vertices * count // LEAST_SLAB_VALUES), 1)
    found = [range(*span) for span in spans(count, max(-(-count // slabs), 1))]
    return sorted(found, key=lambda slab: -traffic[slab].sum())


class Stages(NamedTuple):
    """An order of items, cut into pieces. The pieces of one stage can be walked in parallel."""

    order: Array
    piece_start: Array
    stage_start: Array


def _in_one_piece(order: Array) -> Stages:
    return Stages(np.ascontiguousarray(order), np.array([0, len(order)]), np.arange(2))


def _by_levels(items: Array, levels: Array) -> Stages:
    """Each item is a piece of its own, and each level a stage."""
    stage_start, order = group(levels, levels.max() + 1)
    return Stages(items[order], np.arange(len(items) + 1), stage_start)


def _subtrees_first(device: Device, order: Array, parent: Array) -> Stages:
    """`order` has each vertex after its parent. A root has no edge, so it needs no sum."""
    if device.walks_in_stages:
        return Stages(*paths_in_stages(order, parent))
    return _in_one_piece(order[parent[order] != order][::-1])


class TreeProof:
    """Each process reads the pairs that it holds, and all add up what they find."""

    def __init__(self, graph: Condensation, engine: Engine) -> None:
        problem = graph.problem
        self._engine, self._device, self._problem = engine, engine.device, problem
        self._graph, self._traffic = graph, float(problem.amounts.sum()) or 1.0
        self._slabs = slabs_of(problem.demands.commodity_amounts, len(graph.place))
        self._crossings = {slab: graph.crossings_from(slab) for slab in self._slabs}
        self._roots: dict[range, Array] = {}
        self._arriving = edges_from(graph.heads, graph.tails, len(graph.place))
        self._opposite, self._pair_of = np.full((2, len(graph.tails) + 1), -1)
        self._opposite[graph.pairs] = graph.pairs[:, ::-1]
        self._pair_of[graph.pairs] = np.arange(len(graph.pairs))[:, np.newaxis]
        self._one_way = graph.within & (self._opposite[:-1] < 0)
        self._allocate()
        self._hold_pairs()

    def _allocate(self) -> None:
        graph, width = self._graph, max(map(len, self._slabs), default=1)

        def blank(rows: int) -> Any:
            return self._device.blank(max(rows, 1), width)

        most_crossings = max(map(len, self._crossings.values()), default=0)
        one_way_tails = np.unique(graph.tails[self._one_way])
        self._copies = blank(most_crossings + len(one_way_tails))
        components = graph.count if len(graph.crossing_pairs) else 1
        self._excess = blank(len(graph.place))
        self._lack = blank(len(graph.place) if len(one_way_tails) else components)
        # These are the components' `supply`, `via` and `inflow`. The components are balanced before
        # the trees need their rows, so they borrow those.
        self._of_components = self._excess[:components], self._lack[:components], blank(components)

    def _hold_pairs(self) -> None:
        """A pair goes to the process that owns its first tail, which has all rows that it needs."""
        engine, graph, device, send = self._engine, self._graph, self._device, self._device.send
        network, region, (forth, back) = self._problem.network, engine.region, graph.all_pairs.T
        if network.shared:  # What a link turns back has not crossed it, and no zone gets it back.
            from_zone = network.zones[network.tails[forth]]
            back = np.where(from_zone, -1, engine.expansion.turned_back[forth])
        rows = np.append(region.edge_rows, -1)[np.column_stack([forth, back])] // region.directions
        rows[rows[:, 0] == rows[:, 1], 1] = -1
        mine = np.flatnonzero(region.owners[network.tails[forth]] == engine.team.rank)
        self._mine = mine = mine[np.argsort(rows[mine, 0])]
        self._held, self._edges = np.append(inverse(mine, len(forth)), -1), graph.pairs[mine]
        self._slab_from = partial(
            FlowSlab,
            rows=send(rows[mine]),
            sign=send(np.where(graph.turned[mine], -1.0, 1.0)),
            least=send(np.where(self._edges[:, 1] >= 0, -np.inf, 0)),
            copies=self._copies,
        )
        ends = np.column_stack([graph.tails[self._edges[:, 0]], graph.heads[self._edges[:, 0]]])
        # A pair has four loads: the routing's each way, and then the agents' each way. An edge that
        # is not held here reads the zeros that follow them all.
        self._loads = device.blank(len(mine), 4)
        place_of_load = np.full(len(graph.tails) + 1, 4 * len(mine))
        place_of_load[self._edges] = 4 * np.arange(len(mine))[:, np.newaxis] + [0, 1]
        self._places_of_loads = np.array([place_of_load[:-1], place_of_load[:-1] + 2])
        self._loads_along = partial(
            Loads,
            send(self._edges),
            send(ends),
            sent=self._excess,
            drawn=self._lack,
            loads=self._loads,
        )
        start, members = group(np.append(2 * ends[:, 1], 2 * ends[:, 0] + 1), 2 * len(graph.place))
        own_row = region.vertex_rows[self._problem.outbound_vertices[np.argsort(graph.place)]]
        supply_start, _, amounts = engine.environment.supplies
        if self._problem.demands.by_destination:  # In the graph, sources and sinks are swapped.
            amounts = -amounts
        supply_spans = supply_start[np.column_stack([own_row, own_row + 1])]
        supply_spans[(own_row < 0) | (own_row >= region.own_vertices)] = 0
        self._vertices = Incidence(
            send(start),
            send(members % max(len(mine), 1)),
            send(np.arange(len(graph.place) + 1)),
            send(supply_spans),
            engine.environment["supply_commodity"],
            device.lend(amounts),
        )
        if len(graph.crossing_pairs):  # The components are items too, with supplies but no pairs.
            vertex_start, members = group(graph.component, graph.count)
            self._spans, self._component_of_span = supply_spans[members], graph.component[members]
            no_pairs = send(np.zeros(2 * graph.count + 1, np.int64))
            self._parts = self._vertices._replace(start=no_pairs, vertex_start=send(vertex_start))
            self._origins = send(graph.origins)
            self._depths = graph.depths() if device.walks_in_stages else None

    def attempt(self, load: Array, limit: float) -> tuple[Array, Array] | None:
        """Return a routing's loads and plan, given each edge's load (a shared link's on both).

        The plan has a row for each slab: each vertex's edge in both trees, and each edge's grade.
        The result is None once the slabs so far put a utilisation above the limit.
        """
        engine, problem, plan = self._engine, self._problem, dict[int, Array]()
        load = np.where(self._graph.is_open, load, 0.0)
        load_so_far, (routed, agents_load) = load, np.zeros((2, len(load)))
        for commodities in self._slabs if len(self._graph.pairs) else ():
            checkpoint()
            if plan and (load_so_far > limit * problem.capacities).any():
                return None
            plan[commodities.start] = self._route(commodities, self._spare(load_so_far))
            mine = np.append(self._device.receive(self._loads), np.zeros(4))[self._places_of_loads]
            found = np.sum(engine.team.share(mine), axis=0)
            routed, agents_load = routed + found[0], agents_load + found[1]
            load_so_far = load + problem.network.pooled(routed - agents_load)
        return routed, np.array([plan[first] for first in sorted(plan)], np.int32)

    def _spare(self, load: Array) -> Array:
        """Each edge's spare capacity, as a share of all traffic."""
        capacities = self._problem.capacities
        spare = np.maximum(capacities - load, LEAST_SPARE * capacities)
        return np.clip(spare / self._traffic, 1e-30, 1)

    def _forest(self, spare: Array, roots: Array, inwards: bool) -> Array:
        """Return the trees' order, parents and edges. Trees `inwards` may use a link both ways."""
        graph, forest = self._graph, np.full((3, len(self._graph.place)), NO_EDGE)
        lengths = np.where(graph.within, spare**-NARROWNESS, np.inf)
        if inwards:
            back = np.where(self._one_way, 0, lengths[self._opposite[:-1]])
            lengths = np.maximum(lengths, back)
        shortest_forest(self._arriving if inwards else graph.leaving, lengths, roots, forest)
        return forest

    def _roots_for(self, commodities: range) -> Array:
        """Choose each component's root: the centroid of a tree from the slab's middle origin.

        The largest errors cancel near the root, so it should stand where wide roads from all sides
        meet. On cities that succeeds in two thirds of the rounds that a root at the origin needs.
        """
        if commodities not in self._roots:
            graph, sources = self._graph, self._problem.demands.commodity_vertices
            origin = graph.place[sources[commodities[len(commodities) // 2]]]
            start = graph.leaving.start
            near = np.append(graph.leaving.far[start[origin] : start[origin + 1]], origin)
            roots = np.unique(graph.component, return_index=True)[1]
            roots[graph.component[near]] = near
            order, parent, _ = self._forest(self._spare(np.zeros(len(graph.tails))), roots, True)
            self._roots[commodities] = centroids(order, parent)
        return self._roots[commodities]

    def _route(self, commodities: range, spare: Array) -> Array:
        """Leave the slab's loads on the device, and return its row of the plan."""
        graph, device, has_second_tree = self._graph, self._device, bool(self._one_way.any())
        size, roots = len(graph.place) * len(commodities), self._roots_for(commodities)
        grades, up = np.log2(spare).astype(np.int64), self._forest(spare, roots, True)
        down = self._forest(spare, roots, False) if has_second_tree else np.full_like(up, NO_EDGE)
        order, parent, edge = np.stack([up, down], axis=1)

        # The copies are of the crossings, and then of the first tree's edges that run one way.
        crossings = self._crossings[commodities]
        runs_one_way = (edge[0] != NO_EDGE) & self._one_way[np.maximum(edge[0], 0)]
        one_way_vertices = np.flatnonzero(runs_one_way)
        to_take_back = inverse(one_way_vertices, len(graph.place))
        to_take_back[one_way_vertices] += len(crossings)
        slab = self._slab(commodities, crossings)
        tree_pairs = self._pair_of[edge[0, one_way_vertices]]
        if len(pairs := np.append(graph.crossing_pairs[crossings], tree_pairs)):
            device.prove("copy_flows", len(pairs), size, slab, device.send(self._held[pairs]))
            self._add_up(slab.copies[: len(pairs)])
        if len(crossings):
            self._balance_components(slab, crossings, grades)
        device.prove("find_errors", len(graph.place), size, slab, self._vertices, self._excess)
        self._add_up(self._excess)
        carried_by_trees = [self._excess, self._lack] if has_second_tree else [self._excess]
        for tree, carried in enumerate(carried_by_trees):
            parents = np.where(edge[tree] == NO_EDGE, len(graph.place), parent[tree])
            lists = map(device.send, (*group(parents, len(graph.place) + 1), to_take_back))
            rows = Tree(*lists, carried, self._lack if has_second_tree else carried)  # type: ignore[call-arg]
            stages = _subtrees_first(device, order[tree], parent[tree])
            notes_lack = has_second_tree and tree == 0
            self._walk("sum_subtrees", slab, stages, rows, notes_lack)
        loads = self._loads_along(device.send(edge))
        device.prove("find_loads", len(self._edges), size, slab, loads)
        return np.concatenate([*edge[:, graph.place], grades], dtype=np.int32)

    def _slab(self, commodities: range, crossings: Array) -> FlowSlab:
        graph = self._graph
        copy_of = np.full(len(graph.pairs), WITHIN)
        copy_of[graph.crossing_pairs] = UNREACHED
        copy_of[graph.crossing_pairs[crossings]] = np.arange(len(crossings))
        flow = self._engine.arrays.on_device("flow")
        crossing = self._device.send(copy_of[self._mine])
        return self._slab_from(commodities.start, len(commodities), flow, crossing=crossing)

    def _balance_components(self, slab: FlowSlab, crossings: Array, grades: Array) -> None:
        """Change the flow of these crossings, which are the first rows of the slab's copies."""
        graph, send = self._graph, self._device.send
        upstream, downstream = graph.upstream[crossings], graph.downstream[crossings]
        edges = graph.pairs[graph.crossing_pairs[crossings], 0]
        in_start, _ = group(downstream, graph.count)
        widest_last = np.lexsort((grades[edges], downstream))
        out_start, outs = group(upstream, graph.count)
        lists = in_start, widest_last, out_start, outs, upstream
        parts = Components(*map(send, lists), self._origins, *self._of_components)  # type: ignore[call-arg]

        # Only a component that receives flow is balanced, so the others' supplies are skipped.
        receives = np.diff(in_start) > 0
        supply_spans = np.where(receives[self._component_of_span, np.newaxis], self._spans, 0)
        items, size = self._parts._replace(supply_span=send(supply_spans)), graph.count * slab.width
        self._device.prove("find_errors", graph.count, size, slab, items, parts.supply)
        self._add_up(parts.supply)

        touched = np.flatnonzero(receives | (np.diff(out_start) > 0))
        if self._depths is None:
            downwards, upwards = _in_one_piece(touched[::-1]), _in_one_piece(touched)
        else:
            depths = self._depths[touched]
            downwards = _by_levels(touched, depths.max() - depths)
            upwards = _by_levels(touched, depths)
        self._walk("follow_origins", slab, downwards, parts)
        self._walk("meet_needs", slab, upwards, parts)

    def _walk(self, kernel: str, slab: FlowSlab, stages: Stages, *arguments: Any) -> None:
        device, size = self._device, len(stages.order) * slab.width
        columns = device.columns_at_once(slab.width, len(stages.order))
        pieces = device.send(stages.order), device.send(stages.piece_start)
        for first, last in pairwise(stages.stage_start.tolist()):
            items = (last - first) * -(-slab.width // columns)
            device.prove(kernel, items, size, slab, Walk(*pieces, first, columns), *arguments)

    def _add_up(self, array: Any) -> None:
        """Sum the array over the ranks, which spares them exchanging the whole flow."""
        device, team = self._device, self._engine.team
        if team.size > 1:
            device.send(np.sum(team.share(device.receive(array)), axis=0), array)
