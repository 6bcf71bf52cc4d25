"""Some agents' values over many rounds. Only their own rows are read from the file."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdrsim.agents.declaration import Piece
from pdrsim.agents.signals import SCALARS
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array, spans
from pdrsim.support.memory import require_memory
from pdrsim.trajectory import layout
from pdrsim.trajectory.balance import Balance
from pdrsim.trajectory.frames import part_rows
from pdrsim.trajectory.old_formats.migration import SCALARS_OF_FORMAT_5
from pdrsim.trajectory.replay import Replay
from pdrsim.trajectory.state import TYPES

# The axes of each, after the round.
QUANTITIES = {
    "load": ("edge",),
    "congestion": ("edge",),
    "capacity": ("edge",),
    "flow": ("edge", "commodity"),
    "height": ("vertex", "commodity"),
    "imbalance": ("vertex", "commodity"),
}
BLOCK_VALUES = 1 << 22  # What is read at once, before it is narrowed to some commodities.
# A rule's own state keeps its name even if that is `delivered` or `largest_move`.
TAKEN = (
    *QUANTITIES,
    *(name for name in SCALARS if name not in SCALARS_OF_FORMAT_5),
    *("round", "vertex", "edge", "commodity", "source", "target"),
)


def named_state(algorithm: Algorithm) -> dict[str, Piece]:
    """State goes by its own name, or as vertex_NAME or edge_NAME if that name is taken twice."""
    pieces = [p for p in algorithm.state.values() if p.shown and p.key != "vertex/height"]
    names = [*TAKEN, *(piece.name for piece in pieces)]
    return {p.name if names.count(p.name) == 1 else f"{p.side}_{p.name}": p for p in pieces}


def quantities(algorithm: Algorithm) -> dict[str, tuple[str, ...]]:
    """The axes of all that has a history, after the round."""
    state = named_state(algorithm).items()
    return QUANTITIES | {name: (p.side, *["commodity"] * p.is_row) for name, p in state}


def type_of(algorithm: Algorithm, name: str) -> np.dtype[Any]:
    piece = named_state(algorithm).get(name)
    usual = float if name == "capacity" else algorithm.precision
    return np.dtype(TYPES.get(piece.kind, usual) if piece else usual)


def values_of(
    replay: Replay, name: str, rounds: Array, agents: Array, commodities: Array | None = None
) -> Array:
    """Rounds × agents, and × commodities if the quantity has them. Each may be in any order."""
    experiment = replay.stored.experiment
    (rounds, by_round), (agents, by_agent) = (
        np.unique(numbers, return_inverse=True) for numbers in (rounds, agents)
    )
    shape = len(rounds), len(by_agent), *([] if commodities is None else [len(commodities)])
    kind = type_of(experiment.algorithm, name)
    remedy = "Choose a vertex, an edge or a commodity."
    require_memory(math.prod(shape) * kind.itemsize, f"The history of {name}", remedy)
    values = np.empty(shape, kind)
    if not values.size:
        return values[by_round]
    balance = Balance(experiment.problem.network, agents) if name == "imbalance" else None
    width = 1 if commodities is None else experiment.problem.demands.commodity_count
    rows = max(len(agents), len(balance.edges) if balance else 0)
    for first, last in spans(len(rounds), max(BLOCK_VALUES // (rows * width), 1)):
        block = _block(replay, name, rounds[first:last], agents, balance)[:, by_agent]
        values[first:last] = block if commodities is None else block[..., commodities]
    return values if (np.diff(by_round) == 1).all() else values[by_round]


def _block(
    replay: Replay, name: str, rounds: Array, agents: Array, balance: Balance | None
) -> Array:
    if name == "capacity":
        return np.array([replay.problem_at(round).capacities[agents] for round in rounds])
    if piece := named_state(replay.stored.experiment.algorithm).get(name):
        return np.array([replay.state(piece, int(round), agents) for round in rounds])
    if balance is None:
        return read_parts(replay, rounds, {f"frames/{name}": agents})
    flows = zip(rounds, flows_on(replay, rounds, balance.edges), strict=True)
    return np.array(
        [
            balance.imbalance(replay.problem_at(round), flow) + replay.supply_change(round, agents)
            for round, flow in flows
        ]
    )


def flows_on(replay: Replay, rounds: Array, edges: Array) -> Array:
    """The edges may include helpers."""
    count = replay.stored.experiment.problem.network.edge_count
    rows = {layout.FLOW: edges[edges < count], layout.HELPER_FLOW: edges[edges >= count] - count}
    return read_parts(replay, rounds, rows)


def read_parts(replay: Replay, rounds: Array, rows: dict[str, Array]) -> Array:
    """These rows of like parts of a frame, end to end, for each round. All must be in order."""
    stored, name = replay.stored, next(iter(rows))
    shape = len(rounds), sum(map(len, rows.values())), *stored.shapes[name][1:]
    values = np.empty(shape, stored.experiment.algorithm.precision)
    if not (rows := {name: numbers for name, numbers in rows.items() if len(numbers)}):
        return values
    frames = np.searchsorted(stored.frame_rounds, rounds, "right") - 1
    logged = (rounds < stored.history_length) & (name in layout.HISTORY)
    framed = (stored.frame_rounds[frames] == rounds) & ~logged
    for places, span in _stretches(logged, rounds):
        values[places] = _read(replay, layout.HISTORY[name], span, rows[name])
    for places, span in _stretches(framed, frames):
        values[places] = np.concatenate([_read(replay, n, span, r) for n, r in rows.items()], 1)
    for place in np.flatnonzero(~logged & ~framed):
        stepper = replay.seek(int(rounds[place]))
        values[place] = np.concatenate([part_rows(stepper, *part) for part in rows.items()])
    return values


def _stretches(chosen: Array, numbers: Array) -> Iterator[tuple[Array, slice]]:
    """The chosen places whose numbers follow each other, and those numbers."""
    places = np.flatnonzero(chosen)
    for stretch in np.split(places, np.flatnonzero(np.diff(numbers[places]) != 1) + 1):
        if len(stretch):
            yield stretch, slice(numbers[stretch[0]], numbers[stretch[-1]] + 1)


def _read(replay: Replay, name: str, span: slice, rows: Array) -> Array:
    """HDF5 is slow to pick many single rows, so those are taken from one range."""
    if len(rows) * 8 < rows[-1] - rows[0]:
        return replay.stored.read(name, (span, rows))
    return replay.stored.read(name, (span, slice(rows[0], rows[-1] + 1)))[:, rows - rows[0]]
