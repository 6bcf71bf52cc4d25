"""Some agents' values over many rounds. Only their own rows are read from the file."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdrsim.agents.declaration import StatePiece
from pdrsim.agents.signals import SCALARS
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array, spans
from pdrsim.support.memory import require_memory
from pdrsim.trajectory import layout
from pdrsim.trajectory.balance import Balance
from pdrsim.trajectory.replay import Replay
from pdrsim.trajectory.state import TYPES, part_rows

# The axes of each quantity, after the round.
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
    *(name for name in SCALARS if name not in ("delivered", "largest_move")),
    *("round", "vertex", "edge", "commodity", "source", "target"),
)


def named_state(algorithm: Algorithm) -> dict[str, StatePiece]:
    """State goes by its own name, or as vertex_NAME or edge_NAME if that name is taken twice."""
    pieces = [p for p in algorithm.state.values() if p.shown and p.key != "vertex/height"]
    names = [*TAKEN, *(piece.name for piece in pieces)]
    return {p.name if names.count(p.name) == 1 else f"{p.side}_{p.name}": p for p in pieces}


def quantities(algorithm: Algorithm) -> dict[str, tuple[str, ...]]:
    """The axes of all that has a history, after the round."""
    state = named_state(algorithm).items()
    return QUANTITIES | {n: (p.side, "commodity") if p.is_row else (p.side,) for n, p in state}


def type_of(algorithm: Algorithm, name: str) -> np.dtype[Any]:
    piece = named_state(algorithm).get(name)
    usual = float if name == "capacity" else algorithm.precision
    return np.dtype(TYPES.get(piece.kind, usual) if piece else usual)


def values_of(
    replay: Replay, name: str, rounds: Array, agents: Array, commodities: Array | None = None
) -> Array:
    """Rounds × agents, and × commodities if the quantity has them. Each may be in any order."""
    experiment = replay.stored.experiment
    rounds, by_round = np.unique(rounds, return_inverse=True)
    agents, by_agent = np.unique(agents, return_inverse=True)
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
        return read_part(replay, f"frames/{name}", rounds, agents)
    flows = zip(rounds, read_part(replay, layout.FLOW, rounds, balance.edges), strict=True)
    return np.array(
        [
            balance.imbalance(replay.problem_at(round), flow) + replay.supply_change(round, agents)
            for round, flow in flows
        ]
    )


def read_part(replay: Replay, name: str, rounds: Array, rows: Array) -> Array:
    """These rows of a part, from the history, a stored frame or else a recomputed one.

    The rounds and the rows must be in order. The rows of the flow may include helper edges.
    """
    stored = replay.stored
    shape = len(rounds), len(rows), *stored.shapes[name][1:]
    values = np.empty(shape, stored.experiment.algorithm.precision)
    if not len(rows):
        return values
    frames = np.searchsorted(stored.frame_rounds, rounds, "right") - 1
    logged = (rounds < stored.history_length) & (name in layout.HISTORY)
    framed = (stored.frame_rounds[frames] == rounds) & ~logged
    for places, span in _stretches(logged, rounds):
        values[places] = stored.read_rows(layout.HISTORY[name], span, rows)
    for places, span in _stretches(framed, frames):
        values[places] = stored.read_rows(name, span, rows)
    for place in np.flatnonzero(~logged & ~framed):
        values[place] = part_rows(replay.seek(int(rounds[place])), name, rows)
    return values


def _stretches(chosen: Array, numbers: Array) -> Iterator[tuple[Array, slice]]:
    """The chosen places whose numbers follow each other, and those numbers."""
    places = np.flatnonzero(chosen)
    for stretch in np.split(places, np.flatnonzero(np.diff(numbers[places]) != 1) + 1):
        if len(stretch):
            yield stretch, slice(numbers[stretch[0]], numbers[stretch[-1]] + 1)
