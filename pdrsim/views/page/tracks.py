"""What the player holds of each run: the loads in every frame, and the details of some frames.

The details are some commodities' flows, heights and imbalances, and all named state.
"""

import base64
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from pdrsim.agents.declaration import StatePiece
from pdrsim.engine.stepper import Stepper
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.network import Network
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.timing import show_progress
from pdrsim.trajectory import few_commodities as few
from pdrsim.trajectory import layout
from pdrsim.trajectory.balance import Balance, imbalance_of
from pdrsim.trajectory.frames import Frame
from pdrsim.trajectory.replay import Replay
from pdrsim.trajectory.state import (
    heard_piece,
    messages_told,
    own_heights,
    own_messages,
    part_rows,
    present_state,
)
from pdrsim.views.scene import furthest_from_zero, goes_by_loads, rounds_with_loads, scene_at

MOST_ENTRIES = 16  # Of state that is an array, the page has so many.
COARSE_BITS = np.uint32(0xFFFF0000)  # These bits of a float32 keep a value to 0.4%.
HALF_OF_LAST_BIT = np.uint32(0x8000)
NEGLIGIBLE = 2e-4  # Of the largest value in a layer. A coarse page has 0 for less.
INNER_SIDES = ("half", "helper")  # Edges are attached to these vertices, but the map has none.


class Quantity(NamedTuple):
    """A value of every agent of one side. A row has a layer for each commodity.

    The sides are "vertex", "edge", "half" for zones' halves, and "helper" for shared links.
    """

    key: str
    name: str
    side: str
    is_row: bool = False
    in_detail: bool = True
    kind: str = "float"
    piece: StatePiece | None = None
    entry: int | None = None  # Of state that is an array.
    same_as: str | None = None  # The page has these values already, under this key.


class StoredOnly(Replay):
    """A replay that gives only what the file holds, where recomputing would take too long."""

    may_recompute = False


def packed(*arrays: Array, strategy: int = zlib.Z_RLE) -> str:
    """As words of four bytes, with all their first bytes first, which compresses well.

    A frame's bytes repeat only in runs, so a search for other repeats would be time wasted.
    """
    words = np.frombuffer(b"".join(map(np.ndarray.tobytes, arrays)), np.uint8).reshape(-1, 4)
    compressor = zlib.compressobj(2, strategy=strategy)
    planes = [compressor.compress(plane.copy().data) for plane in words.T]
    return base64.b64encode(b"".join([*planes, compressor.flush()])).decode()


def message_name(replay: Replay) -> str | None:
    """What a vertex tells its edges, if that is one row, and more than its height."""
    algorithm = replay.stored.experiment.algorithm
    is_known = replay.stored.length > 1 and replay.may_recompute and heard_piece(algorithm, 0)
    return algorithm.agents.explanation.message if is_known else None


def quantities_of(replay: Replay) -> Iterator[Quantity]:
    algorithm, message = replay.stored.experiment.algorithm, message_name(replay)
    yield Quantity("loads", "Load", "edge", in_detail=False)
    if measure := answer_of(stored_summary(replay.stored)).measure:
        yield Quantity("costs", measure.capitalize(), "edge", in_detail=False)
    yield Quantity("flows", "Flow", "edge", is_row=True)
    if replay.stored.length == 1:
        return
    yield Quantity("congestions", "Congestion", "edge", in_detail=False)
    yield Quantity("heights", "Height", "vertex", is_row=True)
    yield Quantity("imbalances", "Imbalance", "vertex", is_row=True)
    # Some state of the built-in vertices is what the page has anyway.
    twins = dict.fromkeys((algorithm.agents.keeps_imbalance, "told_imbalance"), "imbalances")
    twins["height"] = "heights"
    if message:
        yield Quantity("messages", message.capitalize(), "vertex", is_row=True)
        if (told := heard_piece(algorithm, 0)) and told == heard_piece(algorithm, 1):
            twins.setdefault(told.name, "messages")
    network = replay.stored.experiment.problem.network
    if network.zones.any():
        yield Quantity("half/heights", "Height", "half", is_row=True)
    for side in INNER_SIDES:
        if message and len(_within(network, side)):
            yield Quantity(f"{side}/messages", message.capitalize(), side, is_row=True)
    for side in ("vertex", "edge"):
        for name, piece in algorithm.shown_state(side).items():
            twin = None if algorithm.rule.user_code or side == "edge" else twins.get(piece.name)
            for entry in range(min(piece.length, MOST_ENTRIES)) if piece.length else [None]:
                label = name if entry is None else f"{name}[{entry}]"
                rest = piece.is_row, True, piece.kind, piece, entry, twin
                yield Quantity(f"{side}/{label}", label, side, *rest)


def frame_bytes(replay: Replay) -> tuple[int, int, int]:
    """Bytes before packing: a frame's loads, its details with no commodity, and each commodity."""
    own = [quantity for quantity in quantities_of(replay) if not quantity.same_as]
    sizes = {q: _agents(replay, q) * (8 if q.kind == "int" else 4) for q in own}
    details = sum(sizes[q] for q in own if q.in_detail)
    return sum(sizes.values()) - details or 1, details, sum(sizes[q] for q in own if q.is_row) or 1


def _agents(replay: Replay, quantity: Quantity) -> int:
    network = replay.stored.experiment.problem.network
    if quantity.side in INNER_SIDES:
        return len(_within(network, quantity.side))
    return network.vertex_count if quantity.side == "vertex" else network.edge_count


def _within(network: Network, side: str) -> Array:
    """The zones' leaving and then arriving halves, or the helper that each shared link leads to."""
    if side == "half":
        return np.append(np.flatnonzero(network.zones), network.arrivals[network.zones])
    return Expansion(network).heads[: network.edge_count if network.shared else 0 : 2]


class Track:
    """A run on the page's clock. The run stands still before its first round and after its last."""

    def __init__(self, replay: Replay, fork: int | None, columns: list[int], coarse: bool) -> None:
        """`columns` are the run's own numbers for the page's commodities."""
        self.replay, self.fork, self.offset = replay, fork, fork or 0
        self.quantities, self.by_loads = list(quantities_of(replay)), goes_by_loads(replay)
        self._columns, self._coarse = columns, coarse
        # A row keeps so many bits of a value, unless it keeps them all.
        is_double = replay.stored.experiment.algorithm.precision == "float64"
        self.bits = 8 if coarse else 24 if is_double else None
        self.negligible = NEGLIGIBLE if coarse else 0
        network = replay.stored.experiment.problem.network
        inner = (q for q in self.quantities if q.side in INNER_SIDES)
        self._inner = {quantity.key: _within(network, quantity.side) for quantity in inner}
        self.loads = cache(self._loads)
        self.details: dict[int, str] = {}
        self.drifts: dict[int, float] = {}

    def own(self, rounds: Iterable[int]) -> list[int]:
        """The run's round for each of the page's."""
        own = np.clip(np.subtract(list(rounds), self.offset), 0, self.replay.stored.length - 1)
        return rounds_with_loads(self.replay, own) if self.by_loads else own.tolist()

    def _loads(self, round: int) -> str:
        """The quantities that every frame has, packed."""
        stored, scene = self.replay.stored, scene_at(self.replay, round, by_loads=True)
        values = {"loads": scene.load, "congestions": scene.congestion}
        keys = [quantity.key for quantity in self.quantities if not quantity.in_detail]
        if "costs" in keys and stored.length == 1:  # No agent has priced the router's flow.
            values["costs"] = stored.charges()[0]
        elif "costs" in keys:  # A unit of flow pays the cost, or else the delay at this load.
            delay = 0 if self.replay.goal.limits_load else scene.congestion
            values["costs"] = stored.experiment.problem.network.cost_terms[0] + delay
        return packed(*(values[key].astype("<f4") for key in keys))

    def read_details(self, rounds: Sequence[int], asked: bool) -> None:
        """Get the details of each of these rounds that can be had. The rounds must be in order.

        A large run is recomputed whole only for commodities that were `asked` for, and only if
        they cannot be recomputed alone.
        """
        replay, stored = self.replay, self.replay.stored
        if self.by_loads and self._columns and (end := few.last_separable_round(stored)):
            with suppress(few.NotSeparable):
                self.details = dict(self._alone([round for round in rounds if round <= end]))
        if self.by_loads and (self.details or not asked):
            replay = StoredOnly(stored, trust=False)
        only_stored = self.by_loads and not replay.may_recompute
        for done, round in enumerate(rounds):
            show_progress("Reading the frames", done, len(rounds))
            can_be_had = not only_stored or replay.stored_frame(round) is not None
            if can_be_had and round not in self.details:
                self._from_frame(replay, replay.frame(round))

    def _alone(self, rounds: list[int]) -> Iterator[tuple[int, str]]:
        """Recompute the page's commodities without the others."""
        stored, (order, columns) = self.replay.stored, np.unique(self._columns, return_inverse=True)
        network = stored.experiment.problem.network
        vertices = np.arange(network.vertex_count)
        balance = Balance(network, vertices)
        for stepper in few.separate_rounds(stored, order.tolist(), rounds or [0]):
            flow = part_rows(stepper, layout.FLOW, np.arange(stepper.engine.expansion.edge_count))
            rows = {
                "flows": flow[: network.edge_count],  # The helper edges follow the user's.
                "heights": part_rows(stepper, layout.HEIGHT, vertices),
                "imbalances": balance.imbalance(stepper.problem, flow[balance.edges]),
                "messages": messages_told(stepper, vertices),
            }
            rows |= self._rows_within(stepper)
            layers = self._layers(rows, partial(present_state, stepper), columns)
            yield stepper.round, packed(*layers)

    def _from_frame(self, replay: Replay, frame: Frame) -> None:
        def state(piece: StatePiece) -> Array | None:
            return replay.state(piece, frame.round) if replay.can_read(piece, frame.round) else None

        rows: dict[str, Any] = {"flows": frame.flow}
        if replay.stored.length > 1:
            rows |= {"heights": frame.height, "imbalances": self._imbalances(frame)}
        if message_name(replay):
            rows["messages"] = messages_told(replay.seek(frame.round), np.arange(len(frame.height)))
        if self._inner and replay.may_recompute:
            rows |= self._rows_within(replay.seek(frame.round))
        elif self._inner:
            rows["half/heights"] = self._stored_halves(frame)
        layers = self._layers(rows, cache(state), np.array(self._columns, int))
        self.details[frame.round], self.drifts[frame.round] = packed(*layers), min(frame.drift, 1.0)

    def _rows_within(self, stepper: Stepper) -> dict[str, Any]:
        """The rows of the zones' halves and the links' helpers, to which edges are attached."""
        return {
            key: (own_heights if key == "half/heights" else own_messages)(stepper, agents)
            for key, agents in self._inner.items()
        }

    def _stored_halves(self, frame: Frame) -> Array:
        """A frame has each commodity's height at one half of a zone. The other is unknown."""
        problem = self.replay.stored.experiment.problem
        zones = np.flatnonzero(problem.network.zones)
        leaving = problem.demands.leaves_from(zones)
        return np.vstack(
            [np.where(own, frame.height[zones], np.nan) for own in (leaving, ~leaving)]
        )

    def _imbalances(self, frame: Frame) -> Array:
        """A large run's page shows only its own commodities, so the others are not added up."""
        problem, own = self.replay.problem_at(frame.round), sorted(self._columns)
        sets_supply = self.replay.stored.experiment.algorithm.supply_change
        if not self.by_loads or problem.network.shared or sets_supply:
            return frame.imbalance
        imbalances, flow = np.zeros_like(frame.height), frame.flow[:, own]
        imbalances[:, own] = imbalance_of(few.only_commodities(problem, own), flow, flow[:0])
        return imbalances

    def _layers(
        self, rows: dict[str, Any], state: Callable[[StatePiece], Array | None], columns: Array
    ) -> Iterator[Array]:
        """A row's first layer stands for all commodities. The flow has none but the load."""
        for quantity in (q for q in self.quantities if q.in_detail and not q.same_as):
            values = state(quantity.piece) if quantity.piece else rows.get(quantity.key)
            if values is None:
                layers = 1 + len(columns) if quantity.is_row else 1
                values = np.full((layers, _agents(self.replay, quantity)), np.nan)
            elif quantity.entry is not None:
                values = values[:, quantity.entry]
            elif quantity.key == "flows":
                values = values[:, columns].T
            elif quantity.is_row:
                extremes = furthest_from_zero(values[:, columns] if self.by_loads else values)
                values = np.vstack([extremes, values[:, columns].T])
            with np.errstate(over="ignore"):
                values = np.array(values, "<f8" if quantity.kind == "int" else "<f4", order="C")
            yield _coarse(values) if self._coarse and quantity.is_row else values


def _coarse(layers: Array) -> Array:
    """Round the values to their first 16 bits, and the negligible ones to 0."""
    sizes = np.abs(layers)
    largest = sizes.max(axis=1, keepdims=True, initial=0, where=np.isfinite(layers))
    kept = np.where(sizes < NEGLIGIBLE * largest, np.uint32(0), layers.view("<u4"))
    return (kept + HALF_OF_LAST_BIT) & COARSE_BITS
