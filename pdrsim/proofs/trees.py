"""Prove a routing where the flow lies, with the kernels of kernels/trees.py."""

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.kernels.trees import NO_EDGE, Incidence, Pairs, Slab, Trees
from pdrsim.paths.components import GRADES, components, edges_from, outskirts, widest_tree
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, spans
from pdrsim.support.deadline import checkpoint

# The commodities go in slabs, so that a hopeless attempt can end after the first. Narrower slabs
# would read memory in pieces too short, and more would cost more calls than they save.
MOST_SLABS, NARROWEST_SLAB, LEAST_SLAB_VALUES = 8, 64, 100_000
GRADES_PER_OCTAVE = 3  # Of spare capacity. Within a grade a tree stays shallow.
# Each slab's trees avoid what the earlier ones filled, so the added load grows only as this power
# of the number of slabs.
GROWTH = 0.3


class TreeProof:
    """It `applies` if every vertex with an open edge is in one strongly connected part, or else
    lies on the way into or out of that part, as a zone does. Shared links are left to the
    repair."""

    def __init__(self, problem: Problem, engine: Engine) -> None:
        self._engine, expansion, place = engine, engine.expansion, engine.region.place_of
        self._capacity, self._open = problem.capacities, problem.capacities > 0
        self.draws = False  # Whether there is a second tree, as there is for one-way edges.
        self.applies = (
            not problem.network.shared and bool(self._open.any()) and engine.commodities > 0
        )
        if not self.applies:
            return
        count, self._scale = expansion.vertex_count, float(problem.amounts.sum()) or 1.0
        tails, heads = place[expansion.tails], place[expansion.heads]
        self._graphs = edges_from(heads, tails, count), edges_from(tails, heads, count)
        links = np.column_stack([tails, heads])[self._open].T
        layers, owners = outskirts(links[0], links[1], count)
        core = (layers == 0) & (np.bincount(links.ravel(), minlength=count) > 0)
        self._root = int(np.argmax(core * np.bincount(links[0], minlength=count)))
        component, demands = components(self._graphs[1], self._open)[0], problem.demands
        self.applies = bool(
            core.any()
            and (component[core] == component[self._root]).all()
            and (core[links[0]] & (layers[links[1]] == 0)).any()
            and not ((layers[links[0]] > 0) & (layers[links[1]] < 0)).any()
            and (core | (layers > 0))[place[demands.origins]].all()
            and (core | (layers < 0))[place[problem.network.arrivals[demands.targets]]].all()
        )
        if self.applies:
            owner = np.full(len(tails), -1)
            owner[self._open] = owners
            self._lay_out(tails, heads, np.abs(layers), owner)

    def _lay_out(self, tails: Array, heads: Array, layers: Array, owners: Array) -> None:
        engine, region, device = self._engine, self._engine.region, self._engine.device
        given, send, pairs = engine.environment, device.send, engine.expansion.opposite_pairs
        self._opposite = np.full(len(tails) + 1, -1)
        self._opposite[pairs] = pairs[:, ::-1]
        self._opposite = self._opposite[:-1]
        is_open, zone = np.append(self._open, False), np.cumsum(layers > 0) * (layers > 0)
        self._two_way = is_open[self._opposite] & self._open
        rows, edges = region.place_of[region.vertices], region.edges.reshape(-1, region.directions)
        own = np.arange(region.own_vertices)
        fixed = (
            *(send(rows), send(zone[rows]), given["incident_start"], given["incident"]),
            *(given["supply_start"], given["supply_commodity"], send(given.supplies[2])),
        )
        self._phases: list[tuple[Incidence, Array, Array]] = []
        for layer in (*range(1, layers.max() + 1), 0):
            chosen = own[layers[rows[own]] == layer]
            self._phases.append((Incidence(send(chosen), *fixed), rows[chosen], zone[rows[chosen]]))

        values = len(zone) * engine.commodities
        slabs = max(
            min(MOST_SLABS, engine.commodities // NARROWEST_SLAB, values // LEAST_SLAB_VALUES), 1
        )
        self._width = width = -(-engine.commodities // slabs)
        kept = device.blank(int(zone.max()) + 1, width)
        device.put(kept, np.zeros(1, int), np.ones((1, width)))
        self.draws = bool((self._open & ~self._two_way).any())
        self._slab = Slab(
            0,
            width,
            engine.arrays.on_device("flow"),
            send(np.where(is_open[edges[:, -1]] & (region.directions == 2), -np.inf, 0)),
            send(np.where(is_open[edges[:, 0]], np.inf, 0)),
            send(np.append(zone, 0)[np.append(owners, -1)[edges].max(axis=1)]),
            kept,
            device.blank(len(zone), width),
            device.blank(len(zone), width),
        )
        first = region.edge_rows[pairs[:, 0]]
        mine = np.flatnonzero((first >= 0) & (first < region.own_edges))
        self._edges = edges = pairs[mine[np.argsort(first[mine])]]
        links = np.where(edges >= 0, region.edge_rows[edges] // region.directions, -1)
        links[:, 1] = links[:, 1] if region.directions == 1 else -1
        ends = np.column_stack([tails[edges[:, 0]], heads[edges[:, 0]]])
        self._pairs = Pairs(send(edges), send(links), send(ends), device.blank(len(edges), 4))

    def _trees(self, load: Array) -> Trees:
        """An edge's width is its spare capacity. The first tree may use a link both ways."""
        spare = np.clip((self._capacity - load) / self._scale, 1e-14, 1)
        grades = (GRADES + GRADES_PER_OCTAVE * np.log2(spare)).astype(np.int64).clip(1) * self._open
        both = np.where(self._two_way, np.minimum(grades, grades[self._opposite]), grades)
        order, parent, edge = np.full((3, 2, len(self._graphs[0].start) - 1), -1)
        edge[:] = NO_EDGE
        for tree in range(1 + self.draws):
            parts = order[tree], parent[tree], edge[tree]
            widest_tree(self._graphs[tree], grades if tree else both, self._root, parts)
        one_way = ~self._two_way[np.maximum(edge[0], 0)] | (edge[0] == NO_EDGE)
        one_way[self._root] = False
        return Trees(order, parent, edge, one_way, self.draws)

    def attempt(self, load: Array, limit: float) -> tuple[Array, Array] | None:
        """From the agents' loads, the routing's loads and each vertex's edge in each slab's trees.

        None if the slabs so far suggest that some utilisation would be above the limit.
        """
        engine, device, now = self._engine, self._engine.device, load * self._open
        count, loads, used = engine.expansion.vertex_count, np.zeros((2, len(load) + 1)), []
        for first, last in spans(engine.commodities, self._width):
            checkpoint()
            trees = self._trees(now)
            used.append(trees.edge)
            sent = Trees._make([*map(device.send, trees[:-1]), trees.draws])
            slab = self._slab._replace(
                first=first, width=last - first, flow=engine.arrays.on_device("flow")
            )
            size = count * slab.width
            for vertices, rows, zones in self._phases:
                device.prove("find_errors", len(rows), size, slab, vertices)
                self._share(slab.excess, rows)
                self._share(slab.kept, zones[zones > 0])
            width = device.division(slab.width, count)[1]
            device.prove("sum_subtrees", -(-slab.width // width), size, slab, sent, width)
            device.prove("find_loads", len(self._edges), size, slab, sent, self._pairs)
            for edges, part in engine.team.share((self._edges, device.receive(self._pairs.loads))):
                loads[:, edges] += part.reshape(-1, 2, 2).transpose(1, 0, 2)
            if last < engine.commodities:
                change = loads[0, :-1] - loads[1, :-1]
                now = load * self._open + change
                foreseen = now + change * ((engine.commodities / last) ** GROWTH - 1)
                if (foreseen > limit * self._capacity).any():
                    return None
        return loads[0, :-1], np.array(used)[..., engine.region.place_of]

    def _share(self, array: Array, rows: Array) -> None:
        """Ranks tell each other their vertices' errors, and never a flow."""
        team, device = self._engine.team, self._engine.device
        if team.size > 1:
            for rank, (theirs, values) in enumerate(team.share((rows, device.take(array, rows)))):
                if rank != team.rank and len(theirs):
                    device.put(array, theirs, values)
