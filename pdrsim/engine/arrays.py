"""The arrays that agents write, read and written here by the numbers of the whole network.

Rows are agents, and columns are commodities. They are dense, because every commodity soon has some
flow on nearly every edge. An array with such rows is asked for by a key:

    flow, imbalance
    vertex/NAME, edge/NAME     a piece of named state
    messages/NAME              what vertices have told in the last few rounds, of one piece
    inbox/NAME                 what links still go by of that, once those rounds have passed
    port_messages/NAME, port_inbox/NAME    the same of a port's state, such as tail_share, by edge
"""

import math
from typing import Any

import numpy as np

from pdrsim.agents.clock import CLOCK
from pdrsim.agents.declaration import Piece
from pdrsim.agents.messages import HEAD, TAIL, inbox_row, message_row
from pdrsim.agents.signals import WIDTH
from pdrsim.agents.vertex import SUPPLY_CHANGE
from pdrsim.compiler.program import Part
from pdrsim.compiler.views import DIGITS, from_digits, to_digits
from pdrsim.engine.device import ALL, Columns, Device
from pdrsim.rules.outline import ALWAYS_AT_HAND
from pdrsim.support.arrays import CACHE_LINE, Array, slab_spans
from pdrsim.support.team import Team

EDGE_VALUES = ("load", "congestion", "edge.changed")
# Each of these has one number for each edge, or for each vertex.
OF_EDGES = (*EDGE_VALUES, "edge.energy", "edge.vote", "edge.move", "edge.to_reset")
OF_VERTICES = (
    *("vertex.changed", "vertex.energy", "vertex.linear_energy"),
    *("vertex.worst", "vertex.undelivered"),
)
SHORTEST_LOG = 1024  # The log first has room for so many rounds.


class Arrays:
    """Flow goes by edge, and is never negative, even where one agent holds it for two edges.

    In a team, every member must make the same calls.
    """

    def __init__(self, device: Device, team: Team) -> None:
        self._device, self._team, self._region = device, team, device.region
        self._algorithm, region = device.algorithm, device.region
        self.turn = 0
        self.round = 0  # It says which of the last few messages are the newest.
        edges, vertices, precision = (
            len(region.edges),
            len(region.vertices),
            self._algorithm.precision,
        )
        self._values: dict[str, Any] = {
            "flow": Part(device.zeros(max(len(region.links), 1))),
            "imbalance": Part(device.zeros(max(vertices, 1))),
            "last_flow": Part(device.zeros(1)),  # This array grows once a probe tracks the flow.
            **{key: device.send(np.zeros(edges, precision)) for key in OF_EDGES},
            **{key: device.send(np.zeros(vertices, precision)) for key in OF_VERTICES},
            **dict.fromkeys(
                f"vertex/{name}" for name in (*ALWAYS_AT_HAND, "supply", SUPPLY_CHANGE)
            ),
            # Each worker has a cache line of its own for these two.
            "draws": Part(
                counts := device.send(np.zeros((device.workers, CACHE_LINE // 8), np.int64))
            ),
            "has_shared": Part(counts, 1),
            "edge.fault": device.send(np.zeros(edges, np.int64)),
            "vertex.fault": device.send(np.zeros(vertices, np.int64)),
            "clock": (clock := device.send(np.zeros(len(CLOCK)))),
            **{f"clock.{name}": Part(clock, place, 1) for place, name in enumerate(CLOCK)},
            "parts": device.send(np.zeros(device.parts * WIDTH)),
            "totals": device.send(np.zeros(WIDTH)),
            "log": device.send(np.zeros(SHORTEST_LOG * WIDTH)),
            "trace": device.send(np.zeros(1, precision)),
        }
        self.is_blank = True  # No flow or state has been written yet.
        self._add_messages()
        for piece in self._algorithm.state.values():
            if not (piece.told or piece.is_port):
                self._values[piece.key] = self._new_state(piece)
        self._swapped: dict[str, str] = {}  # In turn 1, each of these keys has the other's array.
        if name := self._algorithm.agents.alternating:
            self._swapped = {"flow": f"edge/{name}", f"edge/{name}": "flow"}

    def _add_messages(self) -> None:
        """All that a vertex tells is in one row, so that it is copied and sent as a whole.

        So is all that one port has, and a port's pieces for the two ends are the same columns.
        """
        region, algorithm = self._region, self._algorithm
        links, vertices = len(region.links), len(region.vertices)
        self._values["messages.first_spare_row"] = sum(algorithm.message_rows(links, vertices))
        self._values["message"] = self._new_messages("messages", algorithm.told, vertices)
        tails, heads = (
            [p for p in algorithm.state.values() if p.end == end] for end in (TAIL, HEAD)
        )
        self._values["ports"] = self._new_messages("ports", tails, 2 * links)
        self._values |= {b.key: self._values[a.key] for a, b in zip(tails, heads, strict=True)}

    def _new_messages(self, name: str, pieces: list[Piece], tellers: int) -> Any:
        device, algorithm = self._device, self._algorithm
        places, distortable, firsts, after_restart = {}, list[bool](), list[float](), list[float]()
        for piece in sorted(pieces, key=lambda piece: not piece.is_row):
            places[piece.key] = len(firsts), (width := piece.columns(device.width))
            distortable += [algorithm.is_distortable(piece)] * width
            firsts += self._first_row(piece).tolist()
            after_restart += [math.nan] * width if piece.lasts else firsts[-width:]
        rows = sum(algorithm.message_rows(len(self._region.links), tellers))
        rows += 2 * device.workers if algorithm.messages.distorted else 0
        array = device.zeros(max(rows, 1), len(firsts) or 1)
        self._fill(array, np.array(firsts))
        self._values |= {key: Part(array, *place) for key, place in places.items()}
        for key, values in (("distortable", distortable), ("first", after_restart)):
            row = np.zeros(array.shape[1], algorithm.precision)
            row[: len(values)] = values
            self._values[f"{name}.{key}"] = device.send(row)
        return array

    def _new_state(self, piece: Piece) -> Part:
        device = self._device
        if piece.side == "vertex" and piece.name == self._algorithm.agents.keeps_imbalance:
            return self._values["imbalance"]
        rows = max(len(self._region.vertices if piece.side == "vertex" else self._region.edges), 1)
        if piece.is_row:
            array = device.zeros(rows)
        else:
            array = device.send(np.zeros((rows, piece.columns(0)), self._algorithm.precision))
        self._fill(array, self._first_row(piece))
        return Part(array)

    def _first_row(self, piece: Piece) -> Array:
        """The piece's first value, as one agent's columns hold it. Idle commodities have 0."""
        device, first = self._device, piece.first
        if isinstance(first, str):
            first = self._algorithm.parameters(device.commodities, piece.side)[first]
        row = np.zeros(piece.columns(device.width))
        if piece.kind == "int":
            to_digits(int(first), row)
        else:
            row[: math.prod(piece.shape(device.commodities))] = first
        return row

    def _fill(self, array: Any, row: Array) -> None:
        """Give every row of a blank array these values. Untouched memory costs nothing."""
        if not row.any():
            return
        for first, last in slab_spans(len(array), len(row)):
            values = np.tile(row.astype(self._algorithm.precision), (last - first, 1))
            self._device.put(array, np.arange(first, last), values, slice(0, len(row)))

    def begin_again(self, piece: Piece) -> None:
        """Give a piece that is not told its first value."""
        self.clear(piece.key)
        self._fill(self._columns(piece.key, ALL)[0], self._first_row(piece))

    def of_turns(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """All arrays by their keys, in either turn."""
        values = self._values
        swapped = {key: values[other] for key, other in self._swapped.items()}
        return values, values | swapped if swapped else values

    def _in_turn(self, key: str) -> Any:
        return self._values[self._swapped.get(key, key) if self.turn else key]

    def on_device(self, key: str) -> Any:
        found = self._in_turn(key)
        return found.array if isinstance(found, Part) else found

    def link_flow(self) -> Array:
        """This process's flow as its links hold it. On a CPU it is no copy, so only read it."""
        flow = self._in_turn("flow").array
        return self._device.receive(flow) if self._device.is_apart else flow

    def flow_places(self) -> tuple[Array, Array]:
        """Each edge's row of `link_flow`, and the sign that its flow has there."""
        rows, backwards = np.divmod(self._region.edge_rows, self._region.directions)
        return rows, 1 - 2 * backwards

    def make_room(self, key: str, size: int) -> bool:
        """Make the log or the trace at least so long. Returns whether it has been replaced."""
        if short := len(old := self._values[key]) < size:
            self._values[key] = self._device.send(np.zeros(size, old.dtype))
        return short

    def make_room_to_track(self) -> bool:
        """Give each edge a row for its last flow. Returns whether the array has been replaced."""
        if short := len(self.on_device("last_flow")) < len(self._region.edges):
            self._values["last_flow"] = Part(self._device.zeros(len(self._region.edges)))
        return short

    def trace(self, rounds: int) -> Array:
        """The loads and the congestions of the last batch, each rounds × edges."""
        edges = self._region.own_edges
        mine = self._device.receive(self._values["trace"][: max(2 * rounds * edges, 1)])
        return self._joined(mine[: 2 * rounds * edges].reshape(rounds, 2, edges)).swapaxes(0, 1)

    def _locate(self, key: str, numbers: Array) -> tuple[Array, Array]:
        """This process's row for each, or a negative one, and whether it owns the row."""
        region, kind = self._region, key.partition("/")[0]
        history, count = self._algorithm.messages.history, len(region.vertices)
        if (piece := self._piece(key)) and piece.is_port:
            return self._locate_ports(kind, piece, numbers)
        if kind in ("flow", "edge"):
            rows = region.edge_rows[numbers]
            own = (rows >= 0) & (rows < region.own_edges)
            return rows // region.directions if kind == "flow" else rows, own
        if kind == "inbox":
            links = region.link_rows[numbers // 2]
            rows = np.where(links >= 0, inbox_row(links, numbers % 2, count, history), -1)  # type: ignore[arg-type]
            return rows, (links >= 0) & (links < region.own_links)
        slot, numbers = np.divmod(numbers, max(len(region.vertex_rows), 1))
        if kind == "vertex" and self._algorithm.state[key].told:
            slot = slot + message_row(0, self.round, 1, history)
        rows = region.vertex_rows[numbers]
        return np.where(rows >= 0, slot * count + rows, -1), (rows >= 0) & (
            rows < region.own_vertices
        )

    def _locate_ports(self, kind: str, piece: Piece, numbers: Array) -> tuple[Array, Array]:
        region, history = self._region, self._algorithm.messages.history
        slot, edges = np.divmod(numbers, max(len(region.edge_rows), 1))
        slot += {"edge": message_row(0, self.round, 1, history), "port_inbox": history}.get(kind, 0)
        links, backwards = np.divmod(rows := region.edge_rows[edges], region.directions)
        ports = 2 * (slot * len(region.links) + links) + (backwards ^ piece.end)
        return np.where(rows >= 0, ports, -1), (rows >= 0) & (rows < region.own_edges)

    def _piece(self, key: str) -> Piece | None:
        kind, _, name = key.partition("/")
        side = "edge" if kind in ("edge", "port_messages", "port_inbox") else "vertex"
        return self._algorithm.state.get(f"{side}/{name}")

    def has_rows(self, key: str) -> bool:
        """Otherwise it has one number for each agent."""
        return not (piece := self._piece(key)) or bool(piece.shape(1))

    def _is_whole(self, key: str) -> bool:
        """Whether this key names state that is an int, which its array holds as digits."""
        return bool((piece := self._piece(key)) and piece.kind == "int")

    def _width(self, key: str) -> int:
        piece, commodities = self._piece(key), self._device.commodities
        return piece.columns(commodities) if piece else commodities

    def _columns(self, key: str, columns: Columns) -> tuple[Any, Columns]:
        """The array on the device, and where these columns stand in it."""
        piece = self._piece(key)
        array, first, _ = self._in_turn(piece.key if piece else key)
        if not isinstance(columns, slice):
            return array, columns + first
        start, stop, _ = columns.indices(self._width(key))
        return array, slice(first + start, first + stop)

    def _signs(self, edges: Array) -> Array:
        backwards = self._region.edge_rows[edges, np.newaxis] % 2
        return (1 - 2 * backwards).astype(self._algorithm.precision)

    def held(self, key: str, numbers: Array, columns: Columns = ALL) -> tuple[Array, Array]:
        """Which of these rows this process owns, and their values."""
        rows, own = self._locate(key, numbers)
        if key != "flow" or self._region.directions == 1:
            values = self._take(key, rows[own], columns)
            if self._is_whole(key):
                values = from_digits(np.moveaxis(values, -1, 0))[..., np.newaxis]
            return own, values
        # Two edges share a row, which need leave a device only once.
        links, back = np.unique(rows[own], return_inverse=True)
        values = self._take(key, links, columns)[back]
        values.T[...] *= self._signs(numbers[own]).ravel()
        np.maximum(values, 0, out=values)
        values += 0  # It turns −0 into 0.
        return own, values

    def _take(self, key: str, rows: Array, columns: Columns) -> Array:
        array, columns = self._columns(key, columns)
        return self._device.take(array, rows, columns)

    def read(self, key: str, numbers: Array) -> Array:
        """Whole rows. Only the leader's result is filled in."""
        mine = self.held(key, numbers)
        shape = len(numbers), *mine[1].shape[1:]
        return assemble(self._team.collect(mine), shape, mine[1].dtype)

    def imbalances(self, vertices: Array) -> Array:
        """These vertices may be copies of a neighbour's."""
        array, columns = self._columns("imbalance", ALL)
        return self._device.take(array, self._region.vertex_rows[vertices], columns)

    def write(self, key: str, numbers: Array, values: Array, columns: Columns = ALL) -> None:
        """This adds to a two-way link's flow, so clear that first, and write each edge once."""
        self.is_blank = False
        device, (array, columns) = self._device, self._columns(key, columns)
        rows = self._locate(key, numbers)[0]
        here = rows >= 0
        if self._is_whole(key):
            wholes, values = values[:, 0].astype(np.int64), np.empty((len(values), DIGITS))
            to_digits(wholes, values.T)
        rows, values = rows[here], values[here].astype(self._algorithm.precision, copy=False)
        if key != "flow" or self._region.directions == 1:
            device.put(array, rows, values, columns)
            return
        signs = self._signs(numbers[here])
        for way in (signs[:, 0] > 0, signs[:, 0] < 0):
            net = device.take(array, rows[way], columns) + signs[way] * values[way]
            device.put(array, rows[way], net, columns)

    def squares(self, key: str, weights: Array | float) -> Array:
        """Each row's weighted sum of squares, for every member, with the same bits on any team."""
        expansion = self._region.expansion
        sums = np.zeros(expansion.edge_count if key == "flow" else expansion.vertex_count)
        for first, last in slab_spans(len(sums), self._device.commodities):
            own, values = self.held(key, np.arange(first, last))
            squares = np.square(values, dtype=float, order="C")
            sums[first:last][own] = (squares * weights).sum(axis=1)
        return np.sum(self._team.share(sums), axis=0)

    def scale(self, key: str, commodities: Array, factors: Array) -> None:
        array = self.on_device(key)
        for first, last in slab_spans(len(array), len(commodities)):
            values = self._device.take(array, rows := np.arange(first, last), commodities)
            self._device.put(array, rows, values * factors.astype(values.dtype), commodities)

    def clear(self, key: str) -> None:
        self._device.clear(self._columns(key, ALL)[0])

    def numbers(self, key: str) -> Array:
        """The one number that each agent has under this key, for every member."""
        mine = self._device.receive(self.on_device(key)).ravel()
        return self._joined(mine, key.startswith("vertex"))

    def write_numbers(self, key: str, values: Array) -> None:
        region = self._region
        mine = values[region.vertices] if key.startswith("vertex") else region.by_edge(values)
        self._device.send(mine.astype(self._algorithm.precision), self._values[key])

    def edge_values(self) -> Array:
        """A row for each of EDGE_VALUES, for every member."""
        return self._joined(np.array([self._device.receive(self._values[k]) for k in EDGE_VALUES]))

    def _joined(self, mine: Array, by_vertex: bool = False) -> Array:
        """Join the members' values, whose last axis goes by their own edges or vertices."""
        region = self._region
        rows = region.vertex_rows if by_vertex else region.edge_rows
        if self._team.size == 1:
            return mine.take(rows, axis=-1)
        own = (
            region.vertices[: region.own_vertices]
            if by_vertex
            else region.edges[: region.own_edges]
        )
        values = np.empty((*mine.shape[:-1], len(rows) + 1), mine.dtype)
        for numbers, part in self._team.share((own, mine[..., : len(own)])):
            values[..., numbers] = part
        return values[..., :-1]  # Absent edges, numbered −1, went to the last column.


def assemble(parts: list[tuple[Array, Array]], shape: tuple[int, ...], kind: Any) -> Array:
    """Join the members' results of `Arrays.held`."""
    if len(parts) == 1:
        return parts[0][1]
    whole = np.zeros(shape, kind)
    for own, values in parts:
        whole[own] = values
    return whole
