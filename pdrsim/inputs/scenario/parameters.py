"""A setting that differs by agent, as a value for each vertex or each edge."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.agents.messages import ByAgent
from pdrsim.inputs.formats.names import Directory
from pdrsim.inputs.scenario.fields import Field, typed
from pdrsim.inputs.scenario.labelled import as_labelled, labelled_values
from pdrsim.problem.naming import matches
from pdrsim.problem.network import Network
from pdrsim.rules.users.loading import parameter_names
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote

ROLES = ("height", "congestion", "delay")


def wanted_columns(root: Field, folder: Path) -> dict[str, tuple[str, ...]]:
    """The columns that the readers must keep, of the "nodes" and of the "links"."""
    wanted: dict[str, tuple[str, ...]] = {"nodes": (), "links": ()}
    for owner in (*(root["model"][role] for role in ROLES), root["messages"]):
        for field in owner.named()[1].values():
            of_vertices = field.key.startswith(("model.height", "messages.distortion"))
            if field["column"].given:
                wanted["nodes" if of_vertices else "links"] += (field["column"].label(),)
    name, fields = (rule := root["rule"]).named()
    if asking := {key: field["column"] for key, field in fields.items() if field["column"].given}:
        with rule.blamed():
            known = parameter_names(name.value, folder)
        for key, column in asking.items():
            for side in (side for side, names in known.items() if key in names):
                wanted["nodes" if side == "vertex" else "links"] += (column.label(),)
    return wanted


@dataclass(frozen=True)
class Inherited:
    """The values of a run that is being forked. They go by name, and new agents get the default."""

    network: Network
    values: dict[str, Any]  # The values go by side. Each is one number, or a list.
    default: float | None

    def values_for(self, network: Network, side: str, usual: float) -> Any:
        if np.ndim(values := self.values[side]) == 0:
            return values
        new, old = (
            n.vertex_names if side == "vertex" else n.edge_ends() for n in (network, self.network)
        )
        values = [*values, usual if self.default is None else self.default]
        return [values[place] for place in matches(new, old)]  # A new agent's place is −1.


def given_defaults(root: Field) -> dict[str, float]:
    """The default of each setting that differs by agent and has one, by its dotted key."""
    owners = [*(root["model"][role] for role in ROLES), root["rule"], root["messages"]]
    found = {}
    for field in (field for owner in owners for field in owner.named()[1].values()):
        inherited = field.value if isinstance(field.value, Inherited) else None
        found[field.key] = inherited.default if inherited else typed(field["default"].value)
    return {key: value for key, value in found.items() if isinstance(value, int | float)}


def parameter(field: Field, role: str, network: Network) -> Any:
    """A plain value, or a list. NaN stands where the function's own default should."""
    side = "vertex" if role == "height" else "edge"
    if _is_one_value(field):
        return typed(field.value)
    return _for_each(field, side, network, _number, np.nan)


def by_agent(field: Field, side: str, network: Network, read: Callable[[Field], float]) -> ByAgent:
    """`read` checks one value, and gives the usual one for a field that is absent."""
    if _is_one_value(field):
        return read(field)
    values = _for_each(field, side, network, read, read(Field(None)))
    return tuple(values) if isinstance(values, list) else values


def _is_one_value(field: Field) -> bool:
    value = field.value
    return not isinstance(value, Mapping | Inherited | list | tuple) and np.ndim(value) == 0


def _for_each(
    field: Field, side: str, network: Network, read: Callable[[Field], Any], usual: float
) -> Any:
    agents = "vertices" if side == "vertex" else "edges"
    count = network.vertex_count if side == "vertex" else network.edge_count
    if isinstance(field.value, Inherited):
        return field.value.values_for(network, side, usual)
    if as_labelled(field.value) is not None:
        return _as_list(_by_name(field, side, network, np.full(count, usual, float), read))
    if not isinstance(field.value, Mapping):
        listed = field.value if isinstance(field.value, list | tuple) else np.asarray(field.value)
        wanted = f"one number, or one for each of the {counted(count, side, agents)}"
        return list(
            map(read, replace(field, value=listed, near=field.place).items(wanted, (count,)))
        )
    field.expect(("default", agents, "column"))
    values = np.full(count, read(field["default"]) if field["default"].given else usual, float)
    if (column := field["column"]).given:
        known = _column(column, side, network)
        for value in np.unique(known[~np.isnan(known)]):
            read(Field(value, column.key, column.place))
        values = np.where(np.isnan(known), values, known)
    if field[agents].given:
        values = _by_name(field[agents], side, network, values, read)
    return _as_list(values)


def _as_list(values: Array) -> list[float]:
    return [int(value) if value.is_integer() else value for value in values.tolist()]


def rule_parameter(field: Field, network: Network, side: str, owners: list[str]) -> Any:
    """A parameter's value for one side. The `owners` are the sides that have it."""
    role, others = ("height", "edges") if side == "vertex" else ("congestion", "vertices")
    if len(owners) == 1 or _is_one_value(field) or isinstance(field.value, Inherited):
        return parameter(field, role, network)
    if not isinstance(field.value, Mapping) or "column" in field.value:
        raise field.error(
            "both the vertices and the edges have this parameter, so that could mean either. Give "
            "the values under vertices: or edges:, or rename one of the two."
        )
    own = {key: value for key, value in field.value.items() if key != others}
    return parameter(Field(own, field.key, field.place), role, network)


def _number(field: Field) -> Any:
    value = typed(field.value) if not isinstance(field.value, Mapping | list) else None
    return value if isinstance(value, bool | int) else field.number(least=-1e300)


def _column(field: Field, side: str, network: Network) -> Any:
    of_vertices, name = side == "vertex", field.label()
    columns = network.vertex_columns if of_vertices else network.details.columns
    if name not in columns:
        kind, key = ("nodes", "positions") if of_vertices else ("links", "file")
        raise field.error(
            f"no table of {kind} with a column {quote(name)} was read. Name one under "
            f"network.{key}, or list the values here."
        )
    return columns[name] if of_vertices else np.repeat(columns[name], network.link_edges.shape[1])


def _by_name(
    field: Field, side: str, network: Network, values: Array, read: Callable[[Field], Any]
) -> Array:
    """A two-way link takes a value both ways, unless the other way has one of its own."""
    if as_labelled(field.value) is not None:
        items = labelled_values(field, side, network)
    else:
        items = (
            _named_vertices(field, network) if side == "vertex" else _named_edges(field, network)
        )
    named = np.zeros(len(values), bool)
    for agents, item in items:
        named[agents] = True
        if side == "edge":
            both = network.link_edges[agents // network.link_edges.shape[1]].ravel()
            agents = both if network.shared else np.union1d(agents, both[~named[both]])
        values[agents] = read(item)
    return values


def _named_vertices(field: Field, network: Network) -> Iterator[tuple[Array, Field]]:
    if not isinstance(field.value, Mapping):
        raise field.error("give a mapping of names to values, such as {Denver: 5}.")
    directory = Directory(network.vertex_names)
    for key, value in field.value.items():
        name = Field(key, field.key, field.place)
        vertex = directory.number(name.name(), name.where)
        yield np.array([vertex]), Field(value, f"{field.key}.{key}", name.place)


def _named_edges(field: Field, network: Network) -> Iterator[tuple[Array, Field]]:
    directory = Directory(network.vertex_names)
    for item in field.items("a list such as [[Denver, Houston, 0.2]]"):
        *ends, value = item.items("[source, target, value]", (3,))
        tail, head = (directory.number(end.name(), end.where) for end in ends)
        edges = np.flatnonzero((network.tails == tail) & (network.heads == head))
        if not len(edges):
            names = network.vertex_names
            raise item.error(
                f"there is no link from {names[tail]} to {names[head]}. Name one that exists."
            )
        yield edges, value
