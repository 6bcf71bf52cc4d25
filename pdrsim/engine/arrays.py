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
from collections.abc import Collection
from typing import Any

import numpy as np

from pdrsim.agents.declaration import StatePiece
from pdrsim.agents.messages import HEAD, TAIL, inbox_row, message_row
from pdrsim.agents.signals import CLOCK, ROUND, WIDTH
from pdrsim.agents.vertex import SUPPLY_CHANGE
from pdrsim.compiler.program import Part
from pdrsim.compiler.views import DIGITS, from_digits, to_digits
from pdrsim.engine.device import ALL, Columns, Device
from pdrsim.engine.region import Border
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.rule import ALWAYS_AT_HAND
from pdrsim.support.arrays import CACHE_LINE, Array, slab_spans
from pdrsim.support.team import Team

EDGE_VALUES = ("load", "congestion", "edge.changed")
# The arrays with these keys hold one number, and not a row, for each edge or each vertex.
NUMBERS = (
    *(*EDGE_VALUES, "edge.energy", "edge.vote", "edge.move", "edge.to_reset", "vertex.changed"),
    *("vertex.energy", "vertex.linear_energy", "vertex.worst", "vertex.undelivered"),
)


def _side_of(key: str) -> str:
    is_vertex = key.startswith(("vertex", "imbalance", "messages/", "inbox/"))
    return "vertex" if is_vertex else "edge"


class Arrays:
    """Flow goes by edge, and is never negative, even where one agent holds it for two edges.

    In a team, every member must make the same calls.
    """

    def __init__(self, device: Device, team: Team) -> None:
        self._device, self._team, self._region = device, team, device.region
        self._algorithm = algorithm = device.algorithm
        self._in_rows: dict[str, list[StatePiece]] = {}  # The pieces of "messages" and of "ports".
        self._history = algorithm.messages.history
        self.is_blank = True  # No flow or state has been written yet.
        values = self._common_arrays() | self._messages()
        for piece in algorithm.state.values():
            if piece.side == "vertex" and piece.name == algorithm.agents.keeps_imbalance:
                values[piece.key] = values["imbalance"]
            elif not (piece.told or piece.is_port):
                first = self._first_row(piece)
                array = device.zeros(len(device.region.sides[piece.side].numbers), len(first))
                self._fill(array, first)
                values[piece.key] = Part(array, 0, len(first))
        # All arrays by key. If state trades places with the flow, odd turns have the two swapped.
        self.turns, self.turn = [values], 0
        if name := algorithm.agents.alternating:
            swapped = {"flow": values[f"edge/{name}"], f"edge/{name}": values["flow"]}
            self.turns.append(values | swapped)
        self._borders: dict[str, Border] = {}

    def _common_arrays(self) -> dict[str, Any]:
        device, region, precision = self._device, self._region, self._algorithm.precision

        def numbers(key: str, kind: Any) -> Any:
            return device.lend(np.zeros(len(region.sides[_side_of(key)].numbers), kind))

        clock = device.lend(device.clock)
        # Each worker has a cache line of its own for its two counts.
        counts = device.lend(np.zeros((device.workers, CACHE_LINE // 8), np.int64))
        return {
            "flow": Part(device.zeros(len(region.links), device.width)),
            "imbalance": Part(device.zeros(len(region.vertices), device.width)),
            **{key: numbers(key, precision) for key in NUMBERS},
            **{key: numbers(key, np.int64) for key in ("edge.fault", "vertex.fault")},
            **{f"vertex/{name}": None for name in (*ALWAYS_AT_HAND, "supply", SUPPLY_CHANGE)},
            "draws": Part(counts),
            "has_shared": Part(counts, 1),
            "clock": clock,
            **{f"clock.{name}": Part(clock, place, 1) for place, name in enumerate(CLOCK)},
            "log": device.lend(device.log.ravel()),
            "parts": device.lend(np.zeros(device.parts * WIDTH)),
            "totals": device.lend(np.zeros(WIDTH)),
            # The engine replaces these two once it needs them.
            "last_flow": device.zeros(1, device.width),
            "trace": device.lend(np.zeros(1, precision)),
        }

    def _messages(self) -> dict[str, Any]:
        """All that a vertex tells is in one row, so that it is copied and sent as a whole.

        So is all that one port has, and a port's pieces for the two ends are the same columns.
        """
        algorithm, links = self._algorithm, len(self._region.links)
        tails = [piece for piece in algorithm.state.values() if piece.end == TAIL]
        heads = [piece for piece in algorithm.state.values() if piece.end == HEAD]
        values = self._message_array("messages", algorithm.told, len(self._region.vertices))
        values |= self._message_array("ports", tails, 2 * links)
        values |= {head.key: values[tail.key] for tail, head in zip(tails, heads, strict=True)}
        return values | {"message": values["messages"]}

    def _message_array(self, name: str, pieces: list[StatePiece], tellers: int) -> dict[str, Any]:
        device, algorithm = self._device, self._algorithm
        self._in_rows[name] = sorted(pieces, key=lambda piece: not piece.is_row)
        places, firsts = {}, list[float]()
        for piece in self._in_rows[name]:
            places[piece.key] = len(firsts), piece.columns(device.width)
            firsts += self._first_row(piece).tolist()
        rows = sum(algorithm.messages.row_counts(len(self._region.links), tellers))
        spare_rows = 2 * device.workers if algorithm.messages.distorted else 0
        array = device.zeros(rows + spare_rows, len(firsts) or 1)
        self._fill(array, np.array(firsts))
        parts = {key: Part(array, *place) for key, place in places.items()}
        distortable = np.zeros(array.shape[1], algorithm.precision)
        for piece in pieces:
            distortable[parts[piece.key].columns] = piece.is_distortable
        return {
            name: array,
            **parts,
            f"{name}.first_spare_row": rows,
            f"{name}.distortable": device.lend(distortable),
            f"{name}.first": device.send(np.zeros_like(distortable)),
        }

    def set_algorithm(self, algorithm: Algorithm) -> None:
        """A parameter may be a first value, and a restart goes by the value that is in force."""
        self._algorithm = algorithm
        for name, pieces in self._in_rows.items():
            firsts = np.zeros(self.on_device(name).shape[1], algorithm.precision)
            for piece in pieces:  # NaN tells a vertex to keep the number.
                columns = self.turns[0][piece.key].columns
                firsts[columns] = math.nan if piece.lasts else self._first_row(piece)
            self._device.send(firsts, self.on_device(f"{name}.first"))

    def _first_row(self, piece: StatePiece) -> Array:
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

    def begin_again(self, piece: StatePiece) -> None:
        """Give a piece that is not told its first value."""
        self.clear(piece.key)
        self._fill(self.on_device(piece.key), self._first_row(piece))

    @property
    def round(self) -> int:
        """The round says which of the last few messages are the newest."""
        return int(self._device.clock[ROUND])

    def on_device(self, key: str) -> Any:
        found = self.turns[self.turn % len(self.turns)][key]
        return found.array if isinstance(found, Part) else found

    def on_host(self, key: str) -> Array:
        """The array as this process holds it. On a CPU it is no copy, so only read it."""
        array = self.on_device(key)
        return self._device.receive(array) if self._device.is_apart else array

    def exchange(self, key: str, slot: int = 0) -> None:
        """Bring the ghosts' rows up to date, which are the only traffic between regions."""
        if len(self._region.vertices) == self._region.own_vertices:
            return
        if key not in self._borders:
            array = self.on_device(key)
            self._borders[key] = Border(self._device, self._team, array, of_ports=key == "ports")
        self._borders[key].exchange(slot)

    def exchange_messages(self, round: int) -> None:
        self.exchange("message", slot := message_row(0, round, 1, self._history))
        if self._algorithm.agents.port:
            self.exchange("ports", slot)

    # Arrays with a row for each agent.

    def _piece(self, key: str) -> StatePiece | None:
        return self._algorithm.state.get(f"{_side_of(key)}/{key.partition('/')[2]}")

    def has_rows(self, key: str) -> bool:
        """Whether each agent has a row under this key, and not one number."""
        return not (piece := self._piece(key)) or bool(piece.shape(1))

    def _tellers(self, piece: StatePiece) -> int:
        """The rows that one round's messages take."""
        return 2 * len(self._region.links) if piece.is_port else len(self._region.vertices)

    def _locate(self, key: str, numbers: Array) -> tuple[Array, Array]:
        """This process's row for each, or a negative one, and whether it owns the row."""
        region, kind, piece = self._region, key.partition("/")[0], self._piece(key)
        if kind == "inbox":
            links = region.link_rows[numbers // 2]
            inboxes: Any = inbox_row(links, numbers % 2, len(region.vertices), self._history)  # type: ignore[arg-type]
            return np.where(links >= 0, inboxes, -1), (links >= 0) & (links < region.own_links)
        side = region.sides[_side_of(key)]
        slots, agents = np.divmod(numbers, max(len(side.rows), 1))
        rows = side.rows[agents]
        is_here, own = rows >= 0, (rows >= 0) & (rows < side.own)
        if not (piece and (piece.told or piece.is_port)):
            return rows // region.directions if key == "flow" else rows, own
        if key == piece.key:
            slots += message_row(0, self.round, 1, self._history)
        elif kind == "port_inbox":
            slots += self._history
        if piece.is_port:
            links, backwards = np.divmod(rows, region.directions)
            rows = 2 * links + (backwards ^ piece.end)
        return np.where(is_here, slots * self._tellers(piece) + rows, -1), own

    def _columns(self, key: str, columns: Columns) -> tuple[Any, Columns]:
        """The array on the device, and where these columns stand in it."""
        piece, width = self._piece(key), self._device.commodities
        array, first, _ = self.turns[self.turn % len(self.turns)][piece.key if piece else key]
        if not isinstance(columns, slice):
            return array, columns + first
        start, stop, _ = columns.indices(piece.columns(width) if piece else width)
        return array, slice(first + start, first + stop)

    def flow_places(self, edges: Columns = ALL) -> tuple[Array, Array]:
        """Each edge's row in the array of flow, and the sign that its flow has there."""
        rows, backwards = np.divmod(self._region.edge_rows[edges], self._region.directions)
        return rows, (1 - 2 * backwards).astype(self._algorithm.precision)

    def along_edges(self, flow: Array, signs: Array) -> Array:
        """Turn rows of the links' signed flow, in place, into that of edges with these signs."""
        if self._region.directions == 2:
            flow.T[...] *= signs
            np.maximum(flow, 0, out=flow)
            flow += 0  # Adding 0 turns −0 into 0.
        return flow

    def held(self, key: str, numbers: Array, columns: Columns = ALL) -> tuple[Array, Array]:
        """Which of these rows this process owns, and their values."""
        rows, own = self._locate(key, numbers)
        values = self._take(key, rows[own], columns)
        if key == "flow":
            values = self.along_edges(values, self.flow_places(numbers[own])[1])
        elif (piece := self._piece(key)) and piece.kind == "int":  # The array holds its digits.
            values = from_digits(np.moveaxis(values, -1, 0))[..., np.newaxis]
        return own, values

    def _take(self, key: str, rows: Array, columns: Columns) -> Array:
        array, columns = self._columns(key, columns)
        return self._device.take(array, rows, columns)

    def read(self, key: str, numbers: Array) -> Array:
        """Whole rows. Only the leader's result is filled in."""
        own, values = self.held(key, numbers)
        shape = len(numbers), *values.shape[1:]
        return assemble(self._team.collect((own, values)), shape, values.dtype)

    def imbalances(self, vertices: Array) -> Array:
        """These vertices may be copies of a neighbour's."""
        return self._take("imbalance", self._region.vertex_rows[vertices], ALL)

    def write(self, key: str, numbers: Array, values: Array, columns: Columns = ALL) -> None:
        """This adds to a two-way link's flow, so clear that first, and write each edge once."""
        self.is_blank = False
        device, (array, columns) = self._device, self._columns(key, columns)
        if (piece := self._piece(key)) and piece.kind == "int":
            wholes, values = values[:, 0].astype(np.int64), np.empty((len(values), DIGITS))
            to_digits(wholes, values.T)
        rows = self._locate(key, numbers)[0]
        here = rows >= 0
        rows, values = rows[here], values[here].astype(self._algorithm.precision, copy=False)
        if key != "flow" or self._region.directions == 1:
            device.put(array, rows, values, columns)
            return
        signs = self.flow_places(numbers[here])[1]
        for sign in (1, -1):
            way = signs == sign
            net = device.take(array, rows[way], columns) + sign * values[way]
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
        self._device.clear(self.on_device(key))

    # Arrays with one number for each agent. Every member gets all that is read.

    def numbers(self, key: str) -> Array:
        return self._joined(self.on_host(key).ravel(), _side_of(key))

    def write_numbers(self, key: str, values: Array) -> None:
        region = self._region
        mine = values[region.vertices] if _side_of(key) == "vertex" else region.by_edge(values)
        self._device.send(mine.astype(self._algorithm.precision), self.on_device(key))

    def edge_values(self) -> Array:
        """A row for each of EDGE_VALUES."""
        return self._joined(np.array([self.on_host(key) for key in EDGE_VALUES]))

    def trace(self, rounds: int) -> Array:
        """The loads and the congestions of the last batch, each rounds × edges."""
        edges = self._region.own_edges
        mine = self._device.receive(self.on_device("trace")[: max(2 * rounds * edges, 1)])
        return self._joined(mine[: 2 * rounds * edges].reshape(rounds, 2, edges)).swapaxes(0, 1)

    def _joined(self, mine: Array, side: str = "edge") -> Array:
        """Join the members' values, whose last axis goes by their own edges or vertices."""
        numbers, rows, own = self._region.sides[side]
        if self._team.size == 1:
            return mine.take(rows, axis=-1)
        values = np.empty((*mine.shape[:-1], len(rows) + 1), mine.dtype)
        for agents, part in self._team.share((numbers[:own], mine[..., :own])):
            values[..., agents] = part
        return values[..., :-1]  # Absent edges, numbered −1, went to the last column.


def assemble(parts: list[tuple[Array, Array]], shape: tuple[int, ...], kind: Any) -> Array:
    """Join the members' results of `Arrays.held`."""
    if len(parts) == 1:
        return parts[0][1]
    whole = np.zeros(shape, kind)
    for own, values in parts:
        whole[own] = values
    return whole


class Snapshots(Arrays):
    """Copies of one process's arrays after some rounds, with an axis of rounds after the agents'.

    Reading a small frame by itself takes far longer than the round that made it.
    """

    round = 0  # Each copy has its newest messages in a place of its own, which `_take` finds.

    def __init__(self, live: Arrays, first_round: int, keys: Collection[str] | None = None) -> None:
        """Keep the arrays with these keys, or else all."""
        vars(self).update(vars(live))
        keys = ("flow", "imbalance", *self._algorithm.state) if keys is None else keys
        self._copies: dict[str, Any] = {self._home(key): [] for key in (*keys, *EDGE_VALUES)}
        self._first_round, self.count, self._sources = first_round, 0, []
        for turn in range(len(self.turns)):
            self.turn = turn
            self._sources.append([self.on_device(key) for key in self._copies])

    def _home(self, key: str) -> str:
        """Messages and inboxes lie in the array of the state that they carry."""
        return piece.key if (piece := self._piece(key)) else key

    def add(self, turn: int) -> None:
        sources, receive = self._sources[turn % len(self.turns)], self._device.receive
        for copies, array in zip(self._copies.values(), sources, strict=True):
            copies.append(receive(array))
        self.count += 1

    def _take(self, key: str, rows: Array, columns: Columns) -> Array:
        piece, rounds, rows = self._piece(key), np.arange(self.count), rows[:, np.newaxis]
        if piece and (piece.told or piece.is_port) and key == piece.key:
            told_in: Any = self._first_round + rounds
            rows = rows + message_row(0, told_in, self._tellers(piece), self._history)
        kept = self._copies[self._home(key)]
        copies = np.array(kept) if self.count > 1 else kept[0][np.newaxis]
        return copies[rounds, rows, self._columns(key, columns)[1]]

    def edge_values(self) -> Array:
        return self._joined(np.array([self._copies[key] for key in EDGE_VALUES])).swapaxes(1, 2)
