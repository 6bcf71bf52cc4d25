"""Find the vertex, the edge or the commodity that a user names."""

from typing import Any

import numpy as np

from pdrsim.inputs.formats.names import Directory, name_of
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.support.errors import InputError, quote, suggest


def _is_position(given: Any, count: int, network: Network) -> bool:
    """A whole number is a name wherever the vertices have numbers for names."""
    whole = hasattr(given, "__index__") and 0 <= given < count
    return whole and not any(name.isdecimal() for name in network.vertex_names)


def find_vertex(network: Network, given: Any, place: str) -> int:
    if _is_position(given, network.vertex_count, network):
        return int(given)
    return Directory(network.vertex_names).number(name_of(given), place)


def find_edge(network: Network, given: Any, place: str, by_number: str) -> int:
    """By its number, or its two ends. `by_number` is how the user would give a number."""
    if hasattr(given, "__index__") and not isinstance(given, np.ndarray):
        if not 0 <= given < network.edge_count:
            raise InputError(
                f"{place}: there is no edge {given}. Choose from 0 to {network.edge_count - 1}."
            )
        return int(given)
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise InputError(f"{place}: {quote(given)} will not do. Give its two ends, or its number.")
    tail, head = (find_vertex(network, end, place) for end in given)
    names, edges = network.vertex_names, np.flatnonzero(network.tails == tail)
    between = f"from {quote(names[tail])} to {quote(names[head])}"
    if not len(found := edges[network.heads[edges] == head]):
        reached = ", ".join(quote(names[vertex]) for vertex in network.heads[edges[:12]])
        choices = f"Its edges lead to {reached}" if reached else "No edge leaves it"
        raise InputError(f"{place}: there is no edge {between}. Name one that exists. {choices}.")
    if len(found) > 1:
        raise InputError(
            f"{place}: {len(found)} parallel edges run {between}. Choose one with {by_number} and "
            f"one of {', '.join(map(str, found[:20]))}."
        )
    return int(found[0])


def find_commodity(problem: Problem, given: Any, place: str) -> int:
    """By its origin, or by both ends if demands are not merged."""
    names = problem.demands.commodity_names(problem.network.vertex_names)
    if _is_position(given, len(names), problem.network):
        return int(given)
    pair = isinstance(given, tuple | list) and not problem.demands.merged
    name = " → ".join(map(name_of, given)) if pair else name_of(given)
    for spelling in (name, " → ".join(map(str.strip, name.split("->")))):
        if (found := Directory(names).find(spelling)) is not None:
            return found
    raise InputError(f"{place}: no commodity is called {quote(name)}. {suggest(name, names)}")
