"""The agents' arrays, read and written by the numbers of the whole network."""

import numpy as np

from pdrsim.agents.state import State
from pdrsim.engine.device import ALL, Columns, Device
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.support.team import Team

EDGE_VALUES = ("load", "price", "edge_scalar")


class Arrays:
    """Flow goes by edge, and is never negative, even where one agent holds it for two edges.

    In a team, every member must make the same calls.
    """

    def __init__(self, device: Device, team: Team, edge_scalar: float, clock: Array) -> None:
        self._device, self._team, self._region = device, team, device.region
        region, dynamics = device.region, device.dynamics
        edges, vertices, links = len(region.edges), len(region.vertices), len(region.links)

        def filled(value: float, *shape: int) -> Array:
            return device.send(np.full(shape, value, dynamics.precision))

        rows = dynamics.state_rows(links, vertices)
        self.now = self.later = State(
            **{name: device.zeros(max(count, 1)) for name, count in rows.items()},
            load=filled(0, edges),
            price=filled(0, edges),
            edge_scalar=filled(edge_scalar, edges),
            edge_report=filled(0, 4, edges),
            vertex_report=filled(0, 3, vertices),
            trace=filled(0, 2, 2),
            clock=device.send(clock),
        )
        if dynamics.alternates:
            self.later = self.now._replace(flow=self.now.edge_memory, edge_memory=self.now.flow)

    def swap(self) -> None:
        self.now, self.later = self.later, self.now

    def keep_trace(self, rounds: int) -> None:
        shape = rounds, max(2 * self._region.own_edges, 2)
        trace = self._device.send(np.zeros(shape, self._device.dynamics.precision))
        self.now, self.later = self.now._replace(trace=trace), self.later._replace(trace=trace)

    def trace(self, rounds: int) -> Array:
        """The loads and the prices of the last batch, each rounds × edges."""
        edges = self._region.own_edges
        mine = self._device.receive(self.now.trace[:rounds])[:, : 2 * edges]
        return self._by_edge(mine.reshape(rounds, 2, edges)).swapaxes(0, 1)

    def _locate(self, field: str, numbers: Array) -> tuple[Array, Array]:
        """This process's row for each, or a negative one, and whether it owns the row."""
        region, channels = self._region, self._device.dynamics.memory.channels
        if field == "message":
            slot, number = np.divmod(numbers // channels, len(region.vertex_rows))
            vertex = region.vertex_rows[number]
            rows = (slot * len(region.vertices) + vertex) * channels + numbers % channels
            return np.where(vertex >= 0, rows, -1), (vertex >= 0) & (vertex < region.own_vertices)
        if field in ("imbalance", "vertex_memory"):
            rows = region.vertex_rows[numbers]
            return rows, (rows >= 0) & (rows < region.own_vertices)
        each = 2 * channels if field == "inbox" else 1
        if field == "flow":
            links = region.edge_rows[numbers] // region.directions
        else:
            links = region.link_rows[numbers // each]
        return links * each + numbers % each, (links >= 0) & (links < region.own_links)

    def _signs(self, edges: Array) -> Array:
        backwards = self._region.edge_rows[edges, np.newaxis] % 2
        return (1 - 2 * backwards).astype(self._device.dynamics.precision)

    def held(self, field: str, numbers: Array, columns: Columns = ALL) -> tuple[Array, Array]:
        """Which of these rows this process owns, and their values."""
        rows, own = self._locate(field, numbers)
        if field != "flow" or self._region.directions == 1:
            values = self._device.take(getattr(self.now, field), rows[own], columns)
        else:  # Two edges share a row, which need leave a device only once.
            links, back = np.unique(rows[own], return_inverse=True)
            values = self._device.take(self.now.flow, links, columns)[back]
            values *= self._signs(numbers[own])
            np.maximum(values, 0, out=values)
            values += 0  # It turns −0 into 0.
        return own, values

    def read(self, field: str, numbers: Array) -> Array:
        """Whole rows. Only the leader's result is filled in."""
        device, parts = self._device, self._team.collect(self.held(field, numbers))
        return assemble(parts, (len(numbers), device.commodities), device.dynamics.precision)

    def write(self, field: str, numbers: Array, values: Array, columns: Columns = ALL) -> None:
        """An edge's flow may be written once after `clear`, because its opposite's is netted."""
        device, array = self._device, getattr(self.now, field)
        rows = self._locate(field, numbers)[0]
        here = rows >= 0
        rows, values = rows[here], values[here].astype(device.dynamics.precision, copy=False)
        if field != "flow" or self._region.directions == 1:
            device.put(array, rows, values, columns)
            return
        signs = self._signs(numbers[here])
        for way in (signs[:, 0] > 0, signs[:, 0] < 0):
            net = device.take(array, rows[way], columns) + signs[way] * values[way]
            device.put(array, rows[way], net, columns)

    def squares(self, field: str, numbers: Array, weights: Array | float) -> Array:
        """Each row's weighted sum of squares, for every member, with the same bits on any team."""
        sums = np.zeros(len(numbers))
        for first, last in slab_spans(len(numbers), self._device.commodities):
            own, values = self.held(field, numbers[first:last])
            sums[first:last][own] = (np.square(values, dtype=float, order="C") * weights).sum(
                axis=1
            )
        return np.sum(self._team.share(sums), axis=0)

    def clear(self, *fields: str) -> None:
        for field in fields:
            self._device.clear(getattr(self.now, field))

    def edge_values(self) -> Array:
        """A row for each of EDGE_VALUES, for every member."""
        mine = [self._device.receive(getattr(self.now, name)) for name in EDGE_VALUES]
        return self._by_edge(np.array(mine))

    def _by_edge(self, mine: Array) -> Array:
        """Join the members' values, whose last axis goes by their own edges."""
        region = self._region
        if self._team.size == 1:
            return mine.take(region.edge_rows, axis=-1)
        values = np.empty((*mine.shape[:-1], region.expansion.edge_count + 1), mine.dtype)
        own = slice(region.own_edges)
        for edges, part in self._team.share((region.edges[own], mine[..., own])):
            values[..., edges] = part
        return values[..., :-1]  # Absent edges, numbered −1, went to the last column.

    def vertex_reports(self) -> Array:
        region = self._region
        mine = self._device.receive(self.now.vertex_report)[:, : region.own_vertices]
        reports = np.empty((len(mine), region.expansion.vertex_count))
        for vertices, part in self._team.share((region.vertices[: region.own_vertices], mine)):
            reports[:, vertices] = part
        return reports

    def write_edge_values(self, values: Array) -> None:
        for name, row in zip(EDGE_VALUES, values, strict=True):
            self._device.send(self._region.by_edge(row), getattr(self.now, name))


def assemble(parts: list[tuple[Array, Array]], shape: tuple[int, int], precision: str) -> Array:
    """Join the members' results of `Arrays.held`."""
    if len(parts) == 1:
        return parts[0][1]
    whole = np.zeros(shape, precision)
    for own, values in parts:
        whole[own] = values
    return whole
