"""A round as the user sees it: their own edges and vertices, in their own order."""

import math
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from pdrsim.agents.declaration import Piece
from pdrsim.agents.signals import OBJECTIVE, SINCE_RESTART
from pdrsim.engine.arrays import EDGE_VALUES, Arrays
from pdrsim.engine.engine import Engine
from pdrsim.engine.snapshots import Snapshots
from pdrsim.engine.stepper import Stepper
from pdrsim.problem.events import problem_at
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.naming import Named
from pdrsim.problem.problem import Problem
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array, read_only, slab_spans
from pdrsim.support.deadline import lone_checkpoint
from pdrsim.support.errors import counted
from pdrsim.support.memory import available_memory
from pdrsim.trajectory import layout
from pdrsim.trajectory.balance import imbalance_of
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.state import NamedState, as_shown, by_users_vertex

VISIBLE = (layout.FLOW, layout.HEIGHT, layout.LOAD, layout.CONGESTION)
T = TypeVar("T")
Slab = tuple[str, int, Array]  # The name of a part, a first row, and the values from there.
# No event changes the shapes of an engine's frames, so they are worked out once.
_shapes = weakref.WeakKeyDictionary[Engine, dict[str, tuple[int, ...]]]()


class Parts:
    """A frame's arrays and state, each of which is read when it is first asked for."""

    def __init__(self, read: Callable[[Any], Array], keys: Iterable[str | Piece]) -> None:
        self._read, self._keys = read, tuple(keys)
        self._found: dict[str | Piece, Array] = {}

    def __call__(self, key: str | Piece) -> Array:
        if key not in self._found:
            self._found[key] = read_only(self._read(key))
        return self._found[key]

    def read_all(self) -> "Parts":
        """After this, whatever they came from may close or move on."""
        self._read = {key: self(key) for key in self._keys}.__getitem__
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Parts, (self.read_all()._read, self._keys)


@dataclass(frozen=True, eq=False, repr=False)
class Frame(Named):
    """Its arrays are read-only."""

    objective: float
    delivered: float  # The share of the traffic that its flow carries.
    round: int
    stored: bool
    drift: float  # Of a recomputed frame from the recorded run. 0 means that it is exact.
    vertex_state: Mapping[str, Array]
    edge_state: Mapping[str, Array]
    _problem: Problem
    _parts: Parts
    _sets_supply: bool  # The vertices set their own supply, which their state then has.

    def __repr__(self) -> str:
        edges, commodities = self.flow.shape
        size = f"{counted(edges, 'edge')} × {counted(commodities, 'commodity', 'commodities')}"
        origin = "stored" if self.stored else "recomputed"
        return f"<Frame of round {self.round:,}, {origin}: {size}, z {self.objective:.3g}>"

    @property
    def flow(self) -> Array:
        """Edges × commodities."""
        return self._parts(layout.FLOW)

    @property
    def height(self) -> Array:
        """Vertices × commodities."""
        return self._parts(layout.HEIGHT)

    @property
    def load(self) -> Array:
        return self._parts(layout.LOAD)

    @property
    def congestion(self) -> Array:
        """Each edge's congestion, or under hard capacity its pipe pressure."""
        return self._parts(layout.CONGESTION)

    @property
    def capacity(self) -> Array:
        """0 for an edge that has failed."""
        return read_only(self._problem.capacities.copy())

    @property
    def imbalance(self) -> Array:
        """Vertices × commodities: inflow − outflow + supply."""
        return read_only(self._imbalance)

    @property
    def asked(self) -> Array:
        """Vertices × commodities: the supply that the scenario asks for. A target's is negative."""
        problem, network = self._problem, self._problem.network
        vertices, commodities, amounts = Expansion(network).supplies(problem.demands)
        supply = np.zeros((network.split_vertex_count, problem.demands.commodity_count))
        np.add.at(supply, (vertices, commodities), amounts * problem.scale)
        return read_only(
            by_users_vertex(problem, np.arange(network.vertex_count), supply.__getitem__)
        )

    def with_height(self, height: Array) -> "Frame":
        def read(key: str) -> Array:
            return height if key == layout.HEIGHT else self._parts(key)

        return replace(self, _parts=Parts(read, visible_parts(self._problem)))

    @cached_property
    def _imbalance(self) -> Array:
        helpers = self._parts(layout.HELPER_FLOW) if self._problem.network.shared else self.flow[:0]
        imbalance = imbalance_of(self._problem, self.flow, helpers)
        if self._sets_supply:
            imbalance += self.vertex_state["supply"] - self.asked.astype(imbalance.dtype)
        return imbalance


def visible_parts(problem: Problem) -> tuple[str, ...]:
    return (*VISIBLE, layout.HELPER_FLOW) if problem.network.shared else VISIBLE


def with_present_frame(stepper: Stepper, function: Callable[[Frame], T]) -> T:
    """Call a user's function on the leader. Only what it asks for is read, unless it keeps the
    frame for later, or other members hold some of the agents."""
    problem, engine = stepper.problem, stepper.engine
    shown = {side: stepper.algorithm.shown_state(side) for side in ("vertex", "edge")}

    def read(key: str | Piece) -> Array:
        return whole_part(stepper, key) if isinstance(key, str) else present_state(stepper, key)

    parts = Parts(
        read, (*visible_parts(problem), *shown["vertex"].values(), *shown["edge"].values())
    )
    if stepper.team.size > 1:
        parts.read_all()
    vertices, edges = (NamedState(side, pieces, parts) for side, pieces in shown.items())
    scalars = float(stepper.scalars[OBJECTIVE]), float(engine.delivered)
    sets_supply = stepper.algorithm.outline.sets_supply
    frames = [
        Frame(*scalars, stepper.round, False, 0.0, vertices, edges, problem, parts, sets_supply)
    ]
    if_kept = weakref.ref(parts)
    del parts, vertices, edges
    result = stepper.team.lead(lambda: function(frames.pop()))
    if kept := if_kept():
        kept.read_all()
    return result


def part_rows(stepper: Stepper, name: str, rows: Array) -> Array:
    """Some rows of one part of the present frame."""
    if name == layout.HEIGHT:
        stepper.engine.observe()
    return _rows_from(
        stepper.engine.arrays,
        stepper.engine,
        stepper.problem,
        name,
        rows,
        stepper.scalars[SINCE_RESTART],
    )


def parts_of_batch(
    stepper: Stepper, shapes: dict[str, tuple[int, ...]], log: Array
) -> dict[str, Array]:
    """Each part of the frames of the last batch, with the rounds as its first axis."""
    snapshots, streaks = stepper.engine.snapshots, log[:, SINCE_RESTART, np.newaxis]
    assert snapshots is not None
    streaks = np.resize(streaks, (snapshots.count, 1))  # The log leaves out a round that failed.
    parts = {}
    for name, shape in shapes.items():
        values = _rows_from(
            snapshots, stepper.engine, stepper.problem, name, np.arange(shape[0]), streaks
        )
        values = np.moveaxis(values, 2 if name == layout.EDGE_STATE else 1, 0)
        parts[name] = np.ascontiguousarray(values[: len(log)])
    return parts


def _rows_from(
    arrays: Arrays, engine: Engine, problem: Problem, name: str, rows: Array, streak: Array
) -> Array:
    if name == layout.LOAD:
        return arrays.edge_values()[0, rows]
    if name == layout.CONGESTION:
        return arrays.edge_values()[1, engine.expansion.limiter[rows]]
    if name == layout.EDGE_STATE:
        return arrays.edge_values()[rows]
    if name == layout.HEIGHT:
        return by_users_vertex(
            problem, rows, lambda own: engine.heights(arrays.read("imbalance", own), own)
        )
    key = layout.array_of(name)
    values = arrays.read(key, rows + problem.network.edge_count * (name == layout.HELPER_FLOW))
    if key == f"edge/{engine.algorithm.agents.alternating}":
        return np.where(streak, values, 0)  # After a restart, the earlier flow no longer matters.
    return values if arrays.has_rows(key) else values[..., 0]


def present_state(stepper: Stepper, piece: Piece, agents: Array | None = None) -> Array:
    """One piece of state of some of the user's agents, or of all."""
    return as_shown(
        piece, stepper.problem, agents, partial(part_rows, stepper, layout.part_of(piece))
    )


def heard_piece(algorithm: Algorithm, streak: int) -> Piece | None:
    """The row of a vertex's message that moves its edges' flow, if one alone does."""
    if heard := algorithm.agents.explanation.heard:
        return algorithm.state[f"vertex/{heard(streak)}"]
    told = [piece for piece in algorithm.told if piece.is_row or algorithm.rule.user_code]
    return told[0] if len(told) == 1 and told[0].is_row else None


def messages_told(stepper: Stepper, vertices: Array) -> Array | None:
    """What these vertices of the user's have last told their edges."""
    piece = heard_piece(stepper.algorithm, int(stepper.scalars[SINCE_RESTART]))
    return piece and present_state(stepper, piece, vertices)


def frame_parts(
    stepper: Stepper,
    shapes: dict[str, tuple[int, ...]],
    blank: Collection[str] = (),
    at_once: bool | None = None,
) -> Iterator[Slab]:
    """The present frame, a slab at a time, with zeros for the `blank` parts.

    A GPU's arrays are copied at once, if the host has room, so the rounds may go on meanwhile.
    """
    engine, problem, streak = stepper.engine, stepper.problem, stepper.scalars[SINCE_RESTART]
    if shapes.keys() & layout.FLOWS and not engine.arrays.numbers("load").any():
        blank = [*blank, *layout.FLOWS]  # A first frame's flow need not be read.
    read = partial(part_rows, stepper)
    if is_copied_at_once(engine, shapes) if at_once is None else at_once:
        engine.observe()
        parts = (
            name for name in layout.state_parts(shapes) if name not in (*blank, layout.EDGE_STATE)
        )
        keys = [*map(layout.array_of, parts), *["imbalance"] * (layout.HEIGHT in shapes)]
        (copy := Snapshots(engine.arrays, engine.arrays.round, keys)).add(engine.arrays.turn)

        def read(name: str, rows: Array) -> Array:  # type: ignore[misc]
            values = _rows_from(copy, engine, problem, name, rows, streak)
            return values[..., 0] if name == layout.EDGE_STATE else values[:, 0]

    def slabs() -> Iterator[Slab]:
        for name, shape in shapes.items():
            whole = len(shape) == 1 or name == layout.EDGE_STATE
            for first, last in [(0, shape[0])] if whole else slab_spans(*shape):
                if first == last or name in blank:
                    yield (
                        name,
                        first,
                        np.zeros((last - first, *shape[1:]), engine.algorithm.precision),
                    )
                else:
                    yield name, first, read(name, np.arange(first, last))

    return slabs()


def is_copied_at_once(engine: Engine, shapes: dict[str, tuple[int, ...]]) -> bool:
    size = sum(map(math.prod, shapes.values())) * np.dtype(engine.algorithm.precision).itemsize
    return engine.device.is_apart and engine.team.size == 1 and 2 * size < available_memory()


def whole_part(stepper: Stepper, name: str) -> Array:
    if (engine := stepper.engine) not in _shapes:
        _shapes[engine] = layout.frame_shapes(stepper.problem, stepper.algorithm)
    if len(shape := _shapes[engine][name]) == 1:
        return part_rows(stepper, name, np.arange(shape[0]))
    whole = np.empty(shape, stepper.algorithm.precision)
    for _, first, values in frame_parts(stepper, {name: shape}):
        whole[first : first + len(values)] = values
    return whole


def restore(stepper: Stepper, stored: StoredRun, frame: int) -> None:
    """Go to a stored frame, with all the state that the rounds after it depend on."""
    stepper.round = round = int(stored.frame_rounds[frame])
    stepper.problem = problem_at(stored.experiment.problem, stepper.events, round)
    parts = [name for name in layout.state_parts(stored.shapes) if stored.holds(name)[frame]]
    if len(parts) < len(layout.state_parts(stored.shapes)):  # The rest is as a new engine has it.
        stepper.drop_engine()
    if (algorithm := stepper.algorithm_in(round)) is not stepper.algorithm:
        stepper.algorithm = algorithm
        stepper.engine.set_algorithm(algorithm)
    stepper.engine.set_problem(stepper.problem)
    slabs = ((name, *slab) for name in parts for slab in stored.slabs(name, frame))
    carry_on(stepper, slabs, stored.scalars[: round + 1])


def carry_on(stepper: Stepper, slabs: Iterable[Slab], recent: Array) -> None:
    """Take over the state of a round, and the scalars that end with it."""
    stepper.team.together(lambda: write_slabs(stepper.engine, slabs))
    stepper.recent = recent
    stepper.engine.resume(stepper.round, stepper.scalars)


def write_slabs(engine: Engine, slabs: Iterable[Slab]) -> None:
    engine.arrays.clear("flow")
    for name, first, values in slabs:
        lone_checkpoint()
        key, rows = layout.array_of(name), first + np.arange(len(values))
        if name == layout.EDGE_STATE:
            for row, numbers in zip(rows, values, strict=True):
                engine.arrays.write_numbers(EDGE_VALUES[row], numbers)
        elif not _is_among_messages(engine, key):
            rows += engine.expansion.network.edge_count * (name == layout.HELPER_FLOW)
            engine.arrays.write(key, rows, values if values.ndim == 2 else values[:, np.newaxis])


def _is_among_messages(engine: Engine, key: str) -> bool:
    """Then the part with the last few rounds of messages has it too, in its right place."""
    algorithm = engine.algorithm
    piece = algorithm.state.get(key)
    return bool(algorithm.messages.history > 1 and piece and (piece.told or piece.is_port))
