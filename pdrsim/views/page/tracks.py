"""What the player has of one run: each frame's loads, and the details of some frames.

The details are some commodities' flows, heights and imbalances, and all named state.
"""

import base64
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from pdrsim.agents.declaration import Piece
from pdrsim.engine.stepper import Stepper
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.rules.algorithm import Algorithm
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.progress import show_progress
from pdrsim.trajectory import layout
from pdrsim.trajectory.balance import imbalance_of
from pdrsim.trajectory.few_commodities import (
    NotSeparable,
    last_separable_round,
    only_commodities,
    separate_rounds,
)
from pdrsim.trajectory.frames import (
    Frame,
    heard_piece,
    messages_told,
    present_state,
    whole_part,
)
from pdrsim.trajectory.replay import Replay
from pdrsim.views.scene import furthest_from_zero, is_light, scene_at, unit_costs

MOST_PLACES = 16  # Of state that is an array, the page has so many entries.
COARSE_BITS = 0xFFFF0000  # These bits of a float32 keep a value to 0.4%.
NEGLIGIBLE = 2e-4  # Of the largest value in a layer. A coarse page has 0 for less.


class Field(NamedTuple):
    """A quantity of every vertex or of every edge. A row has a layer for each commodity."""

    key: str
    name: str
    side: str
    kind: str = "float"
    is_row: bool = False
    in_detail: bool = True
    piece: Piece | None = None
    place: int | None = None  # It is one entry of state that is an array.
    same_as: str | None = None  # The page has these values already, under this key.

    def for_page(self) -> dict[str, Any]:
        flags = {"isRow": self.is_row, "inDetail": self.in_detail, "isState": bool(self.piece)}
        names = {"key": self.key, "name": self.name, "side": self.side, "kind": self.kind}
        return names | flags | {"sameAs": self.same_as}


class Detail(NamedTuple):
    packed: str
    drift: float


class StoredOnly(Replay):
    @property
    def may_recompute(self) -> bool:
        return False


def packed(*arrays: Array) -> str:
    """As words of four bytes, with all their first bytes first, which compresses well."""
    words = np.frombuffer(b"".join(map(np.ndarray.tobytes, arrays)), np.uint8).reshape(-1, 4)
    return base64.b64encode(zlib.compress(words.T.tobytes(), 2)).decode()


def doubles(values: Any) -> str:
    return packed(np.asarray(values, "<f8"))


def fields_of(replay: Replay) -> list[Field]:
    stored, algorithm = replay.stored, replay.stored.experiment.algorithm
    fields = [Field("loads", "Load", "edge", in_detail=False)]
    if measure := answer_of(stored_summary(stored)).measure:
        fields.append(Field("costs", measure.capitalize(), "edge", in_detail=False))
    fields.append(Field("flows", "Flow", "edge", is_row=True))
    if stored.length == 1:
        return fields
    fields += [
        Field("congestions", "Congestion", "edge", in_detail=False),
        Field("heights", "Height", "vertex", is_row=True),
        Field("imbalances", "Imbalance", "vertex", is_row=True),
    ]
    if message := message_name(replay):
        fields.append(Field("messages", message.capitalize(), "vertex", is_row=True))
    for side in ("vertex", "edge"):
        for name, piece in algorithm.shown_state(side).items():
            fields += _state_fields(side, name, piece, _same_as(algorithm, piece, bool(message)))
    return fields


def message_name(replay: Replay) -> str | None:
    """What a vertex tells its edges, if that is one row, and more than its height."""
    algorithm = replay.stored.experiment.algorithm
    if replay.stored.length > 1 and replay.may_recompute and heard_piece(algorithm, 0):
        return algorithm.agents.explanation.message
    return None


def _state_fields(side: str, name: str, piece: Piece, same_as: str | None) -> list[Field]:
    field = Field(
        f"{side}/{name}", name, side, piece.kind, piece.is_row, True, piece, None, same_as
    )
    if not piece.length:
        return [field]
    return [
        field._replace(key=f"{field.key}[{place}]", name=f"{name}[{place}]", place=place)
        for place in range(min(piece.length, MOST_PLACES))
    ]


def _same_as(algorithm: Algorithm, piece: Piece, has_messages: bool) -> str | None:
    """Some of our own vertices' state is what the page has anyway."""
    if algorithm.rule.user_code or piece.side == "edge":
        return None
    if piece.name in (algorithm.agents.keeps_imbalance, "told_imbalance"):
        return "imbalances"
    if piece.name == "height":
        return "heights"
    is_message = piece == heard_piece(algorithm, 0) == heard_piece(algorithm, 1)
    return "messages" if has_messages and is_message else None


def frame_bytes(replay: Replay) -> tuple[int, int, int]:
    """Before packing: of a frame's loads, of its details with no commodity, and of each one."""
    network = replay.stored.experiment.problem.network
    loads = details = per_commodity = 0
    for field in fields_of(replay):
        if field.same_as:
            continue
        agents = network.vertex_count if field.side == "vertex" else network.edge_count
        size = agents * (8 if field.kind == "int" else 4)
        if field.in_detail:
            details += size
        else:
            loads += size
        if field.is_row:
            per_commodity += size
    return max(loads, 1), details, max(per_commodity, 1)


class Layers:
    """`commodities` are the run's own numbers for those of the page."""

    def __init__(self, replay: Replay, commodities: list[int], coarse: bool) -> None:
        self._replay, self._commodities, self._coarse = replay, commodities, coarse
        self.fields, self.light = fields_of(replay), is_light(replay)
        self.loads = cache(self._loads)

    def _loads(self, round: int) -> str:
        scene = scene_at(self._replay, round, light=True)
        values = {"loads": scene.load, "congestions": scene.congestion}
        if any(field.key == "costs" for field in self.fields):
            values["costs"] = unit_costs(self._replay, scene)
        return packed(*(values[f.key].astype("<f4") for f in self.fields if not f.in_detail))

    def details(self, rounds: Sequence[int], asked: bool) -> dict[int, Detail]:
        """The details of each of these rounds that can be had. The rounds must be in order.

        A large run is recomputed whole only for commodities that were `asked` for, and only if
        they cannot be recomputed alone.
        """
        replay, stored, found = self._replay, self._replay.stored, {}
        if self.light and self._commodities and (last := last_separable_round(stored)):
            with suppress(NotSeparable):
                found = dict(self._separate([round for round in rounds if round <= last]))
        if self.light and (found or not asked):
            replay = StoredOnly(stored, trust=False)
        for done, round in enumerate(rounds):
            show_progress("Reading the frames", done, len(rounds))
            if round not in found and (
                replay.may_recompute or not self.light or replay.stored_frame(round) is not None
            ):
                found[round] = self._from_frame(replay, round)
        return found

    def _separate(self, rounds: list[int]) -> Iterator[tuple[int, Detail]]:
        order, columns = np.unique(self._commodities, return_inverse=True)
        for stepper in separate_rounds(self._replay.stored, order.tolist(), rounds or [0]):
            flow, helpers = (whole_part(stepper, part) for part in layout.FLOWS)
            rows = {"flows": flow, "heights": whole_part(stepper, layout.HEIGHT)}
            rows["imbalances"] = imbalance_of(stepper.problem, flow, helpers)
            rows["messages"] = self._messages(stepper)
            layers = self._layers(rows, partial(present_state, stepper), columns)
            yield stepper.round, Detail(packed(*layers), 0.0)

    def _from_frame(self, replay: Replay, round: int) -> Detail:
        def state(piece: Piece) -> Array | None:
            return replay.state(piece, round) if replay.can_read(piece, round) else None

        frame = replay.frame(round)
        rows: dict[str, Any] = {"flows": frame.flow}
        if replay.stored.length > 1:
            rows |= {"heights": frame.height, "imbalances": self._imbalances(frame)}
        if message_name(replay):
            rows["messages"] = self._messages(replay.seek(round))
        layers = self._layers(rows, cache(state), np.array(self._commodities, int))
        return Detail(packed(*layers), min(frame.drift, 1.0))

    def _imbalances(self, frame: Frame) -> Array:
        """A light page shows only its own commodities, so the others are not added up."""
        problem, own = self._replay.problem_at(frame.round), sorted(self._commodities)
        sets_supply = self._replay.stored.experiment.algorithm.supply_change
        if not self.light or problem.network.shared or sets_supply:
            return frame.imbalance
        imbalances, flow = np.zeros_like(frame.height), frame.flow[:, own]
        imbalances[:, own] = imbalance_of(only_commodities(problem, own), flow, flow[:0])
        return imbalances

    def _messages(self, stepper: Stepper) -> Any:
        return messages_told(stepper, np.arange(stepper.problem.network.vertex_count))

    def _layers(
        self, rows: dict[str, Any], state: Callable[[Piece], Array | None], columns: Array
    ) -> Iterator[Array]:
        """A row's first layer stands for all commodities. The flow has none but the load."""
        network = self._replay.stored.experiment.problem.network
        for field in (f for f in self.fields if f.in_detail and not f.same_as):
            values = state(field.piece) if field.piece else rows.get(field.key)
            agents = network.vertex_count if field.side == "vertex" else network.edge_count
            if values is None:
                values = np.full((1 + len(columns) if field.is_row else 1, agents), np.nan)
            elif field.place is not None:
                values = values[:, field.place]
            elif field.key == "flows":
                values = values[:, columns].T
            elif field.is_row:
                extremes = furthest_from_zero(values[:, columns] if self.light else values)
                values = np.vstack([extremes, values[:, columns].T])
            yield self._rounded(values, field)

    def _rounded(self, values: Array, field: Field) -> Array:
        with np.errstate(over="ignore"):
            values = np.array(values, "<f8" if field.kind == "int" else "<f4", order="C")
        if not (self._coarse and field.is_row):
            return values
        sizes = np.abs(values)
        largest = sizes.max(axis=1, keepdims=True, initial=0, where=np.isfinite(values))
        values[sizes < NEGLIGIBLE * largest] = 0
        return (values.view("<u4") + 0x8000) & np.uint32(COARSE_BITS)


def evenly(items: Sequence[int], count: int) -> list[int]:
    """At most so many of them, with the last, and if there is room the first."""
    places = np.linspace(len(items) - 1, 0, min(max(count, 1), len(items)))
    return [items[place] for place in np.unique(np.round(places).astype(int))]


def fitting(
    items: Sequence[int], size_of: Callable[[Iterable[int]], int], room: float
) -> list[int]:
    """As many of them, evenly spread, as take no more than this room. The ends always stay."""
    choices = (evenly(items, count) for count in range(len(items), 2, -1))
    return next((chosen for chosen in choices if size_of(chosen) <= room), evenly(items, 2))
