"""The agents' named state as a user reads it: by their own vertices and edges, in its own kind."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from pdrsim.agents.declaration import Piece
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, read_only
from pdrsim.support.errors import InputError, quote, suggest

TYPES = {"int": np.int64, "bool": np.bool_}


class UnknownState(InputError, KeyError):
    """The error is a KeyError too, so that a mapping's `get` works."""

    __str__ = InputError.__str__


class NamedState(Mapping[str, Array]):
    """Each array is read when it is asked for. It has a row for each vertex, or for each edge."""

    def __init__(
        self, side: str, pieces: Mapping[str, Piece], read: Callable[[Piece], Array]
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
            try:
                found[name] = self[name]
            except InputError:
                continue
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
    piece: Piece, problem: Problem, agents: Array | None, read: Callable[[Array], Array]
) -> Array:
    """These of the user's agents, or all. `read` takes numbers of the expanded network."""
    network = problem.network
    if agents is None:
        agents = np.arange(network.vertex_count if piece.side == "vertex" else network.edge_count)
    if piece.side == "vertex" and piece.is_row:
        return by_users_vertex(problem, agents, read)
    values = read(agents)
    return values.astype(TYPES.get(piece.kind, values.dtype), copy=False)
