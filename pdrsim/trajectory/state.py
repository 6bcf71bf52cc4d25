"""Read the parts of a frame from an engine, by the user's own numbers, and write them back."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pdrsim.agents.declaration import StatePiece
from pdrsim.agents.signals import SINCE_RESTART
from pdrsim.engine.arrays import EDGE_VALUES, Arrays, Snapshots
from pdrsim.engine.engine import Engine
from pdrsim.engine.stepper import Stepper
from pdrsim.problem.events import problem_at
from pdrsim.problem.problem import Problem
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array, read_only
from pdrsim.support.errors import InputError
from pdrsim.support.memory import available_memory
from pdrsim.support.timing import lone_checkpoint
from pdrsim.support.wording import quote, suggest
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun

TYPES = {"int": np.int64, "bool": np.bool_}
PartRows = tuple[str, int, Array]  # The name of a part, a first row, and the values from there.


class UnknownState(InputError, KeyError):
    """The error is a KeyError too, so that a mapping's `get` works."""

    __str__ = InputError.__str__


class NamedState(Mapping[str, Array]):
    """Each array is read when it is asked for, and has a row for each vertex or edge."""

    def __init__(
        self, side: str, pieces: Mapping[str, StatePiece], read: Callable[[StatePiece], Array]
    ) -> None:
        self._side, self._pieces, self._read = side, pieces, read

    def __getitem__(self, name: str) -> Array:
        if name not in self._pieces:
            known = suggest(str(name), self._pieces) if self._pieces else "This rule gives it none."
            raise UnknownState(f"{self._side}_state: no state is called {quote(name)}. {known}")
        return read_only(self._read(self._pieces[name]))

    def __contains__(self, name: object) -> bool:
        return name in self._pieces

    def __iter__(self) -> Iterator[str]:
        return iter(self._pieces)

    def __len__(self) -> int:
        return len(self._pieces)

    def __repr__(self) -> str:
        return f"<{self._side} state: {', '.join(self) or 'none'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy cannot read later, so it has all that can be read now."""
        found = {}
        for name in self:
            with suppress(InputError):
                found[name] = self[name]
        return dict, (found,)


def by_users_vertex(problem: Problem, vertices: Array, read: Callable[[Array], Array]) -> Array:
    """A zone shows the half where a commodity leaves, or else the half where it arrives.

    The vertices are the first axis of what `read` returns, and the commodities the last.
    """
    values = read(problem.network.arrivals[vertices])
    zones = np.flatnonzero(problem.network.zones[vertices])
    if len(zones):
        leaving = problem.demands.leaves_from(vertices[zones])
        leaving = np.expand_dims(leaving, tuple(range(1, values.ndim - 1)))
        values[zones] = np.where(leaving, read(vertices[zones]), values[zones])
    return values


def as_shown(
    piece: StatePiece, problem: Problem, agents: Array | None, read: Callable[[Array], Array]
) -> Array:
    """The state of these agents, or of all. `read` takes numbers of the expanded network."""
    network = problem.network
    if agents is None:
        agents = np.arange(network.vertex_count if piece.side == "vertex" else network.edge_count)
    if piece.side == "vertex" and piece.is_row:
        return by_users_vertex(problem, agents, read)
    values = read(agents)
    return values.astype(TYPES.get(piece.kind, values.dtype), copy=False)


def _reader(stepper: Stepper, arrays: Arrays, streak: Array) -> Callable[[str, Array], Array]:
    """Return a function that reads some rows of a part, from the engine's arrays or their copy."""
    engine, problem = stepper.engine, stepper.problem

    def read(name: str, rows: Array) -> Array:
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
        values = arrays.read(key, _engine_rows(engine, name, rows))
        if key == f"edge/{engine.algorithm.agents.alternating}":
            return np.where(streak, values, 0)  # After a restart the earlier flow does not matter.
        return values if arrays.has_rows(key) else values[..., 0]

    return read


def _engine_rows(engine: Engine, name: str, rows: Array) -> Array:
    return rows + engine.expansion.network.edge_count if name == layout.HELPER_FLOW else rows


def part_rows(stepper: Stepper, name: str, rows: Array) -> Array:
    """Some rows of one part of the present frame."""
    if name == layout.HEIGHT:
        stepper.engine.observe()
    return _reader(stepper, stepper.engine.arrays, stepper.scalars[SINCE_RESTART])(name, rows)


def whole_part(stepper: Stepper, name: str) -> Array:
    """One of the parts that the present frame has under any rule."""
    shape = layout.common_shapes(stepper.engine.expansion, stepper.engine.commodities)[name]
    if len(shape) == 1:
        return part_rows(stepper, name, np.arange(shape[0]))
    whole = np.empty(shape, stepper.algorithm.precision)
    for _, first, values in frame_parts(stepper, {name: shape}):
        whole[first : first + len(values)] = values
    return whole


def present_state(stepper: Stepper, piece: StatePiece, agents: Array | None = None) -> Array:
    """One piece of state of some of the user's agents, or of all."""
    read = partial(part_rows, stepper, layout.part_of(piece))
    return as_shown(piece, stepper.problem, agents, read)


def heard_piece(algorithm: Algorithm, streak: int) -> StatePiece | None:
    """The row of a vertex's message that moves its edges' flow, if one alone does."""
    if heard := algorithm.agents.explanation.heard:
        return algorithm.state[f"vertex/{heard(streak)}"]
    told = [piece for piece in algorithm.told if piece.is_row or algorithm.rule.user_code]
    return told[0] if len(told) == 1 and told[0].is_row else None


def messages_told(stepper: Stepper, vertices: Array) -> Array | None:
    """What these vertices of the user's have last told their edges."""
    piece = heard_piece(stepper.algorithm, int(stepper.scalars[SINCE_RESTART]))
    return piece and present_state(stepper, piece, vertices)


def own_messages(stepper: Stepper, agents: Array) -> Array | None:
    """What these vertices of the expanded network, such as a zone's halves, have last told."""
    piece = heard_piece(stepper.algorithm, int(stepper.scalars[SINCE_RESTART]))
    return piece and part_rows(stepper, layout.part_of(piece), agents)


def own_heights(stepper: Stepper, agents: Array) -> Array:
    """The heights of these vertices of the expanded network. A frame has half of a zone's."""
    stepper.engine.observe()
    return stepper.engine.heights(stepper.engine.arrays.read("imbalance", agents), agents)


def frame_parts(
    stepper: Stepper,
    shapes: layout.Shapes,
    blank: Collection[str] = (),
    at_once: bool | None = None,
) -> Iterator[PartRows]:
    """The present frame, some rows at a time, with zeros for the `blank` parts.

    A GPU's arrays are copied at once, if the host has room, so the rounds may go on meanwhile.
    """
    engine, precision = stepper.engine, stepper.algorithm.precision
    if shapes.keys() & layout.FLOWS and not engine.arrays.numbers("load").any():
        blank = [*blank, *layout.FLOWS]  # A first frame's flow need not be read.
    read: Callable[[str, Array], Array] = partial(part_rows, stepper)
    if is_copied_at_once(engine, shapes) if at_once is None else at_once:
        read = _copy_reader(stepper, [name for name in shapes if name not in blank])

    def rows_of(name: str, first: int, last: int) -> PartRows:
        if first == last or name in blank:
            return name, first, np.zeros((last - first, *shapes[name][1:]), precision)
        return name, first, read(name, np.arange(first, last))

    return (rows_of(name, *span) for name in shapes for span in layout.row_spans(shapes[name]))


def is_copied_at_once(engine: Engine, shapes: layout.Shapes) -> bool:
    size = sum(map(math.prod, shapes.values())) * np.dtype(engine.algorithm.precision).itemsize
    return engine.device.is_apart and engine.team.size == 1 and 2 * size < available_memory()


def _copy_reader(stepper: Stepper, parts: list[str]) -> Callable[[str, Array], Array]:
    arrays = stepper.engine.arrays
    stepper.engine.observe()
    keys = [layout.array_of(n) for n in layout.state_parts(parts) if n != layout.EDGE_STATE]
    copy = Snapshots(arrays, arrays.round, [*keys, "imbalance"] if layout.HEIGHT in parts else keys)
    copy.add(arrays.turn)
    read = _reader(stepper, copy, stepper.scalars[SINCE_RESTART])
    return lambda name, rows: _by_round(name, read(name, rows))[0]


def parts_of_batch(stepper: Stepper, shapes: layout.Shapes, log: Array) -> dict[str, Array]:
    """Each part of the frames of the last batch, with the rounds as its first axis."""
    snapshots = stepper.engine.snapshots
    assert snapshots is not None
    streaks = np.resize(log[:, SINCE_RESTART], (snapshots.count, 1))  # The log omits a failure.
    read = _reader(stepper, snapshots, streaks)
    parts = {name: _by_round(name, read(name, np.arange(shapes[name][0]))) for name in shapes}
    return {name: np.ascontiguousarray(values[: len(log)]) for name, values in parts.items()}


def _by_round(name: str, values: Array) -> Array:
    """Snapshots have an axis of rounds after that of the agents, and this puts it first."""
    return np.moveaxis(values, 2 if name == layout.EDGE_STATE else 1, 0)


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


def carry_on(stepper: Stepper, slabs: Iterable[PartRows], recent: Array) -> None:
    """Take over the state of a round, and the scalars that end with it."""
    stepper.team.together(lambda: write_slabs(stepper.engine, slabs))
    stepper.recent = recent
    stepper.engine.resume(stepper.round, stepper.scalars)


def write_slabs(engine: Engine, slabs: Iterable[PartRows]) -> None:
    engine.arrays.clear("flow")
    for name, first, values in slabs:
        lone_checkpoint()
        key, rows = layout.array_of(name), first + np.arange(len(values))
        piece = engine.algorithm.state.get(key)
        if piece and (piece.told or piece.is_port) and engine.algorithm.messages.history > 1:
            continue  # The part with the last few rounds of messages has this one too.
        if name == layout.EDGE_STATE:
            for row, numbers in zip(rows, values, strict=True):
                engine.arrays.write_numbers(EDGE_VALUES[row], numbers)
        elif key != "flow" or not layout.is_blank(values):
            values = values if values.ndim == 2 else values[:, np.newaxis]
            engine.arrays.write(key, _engine_rows(engine, name, rows), values)
