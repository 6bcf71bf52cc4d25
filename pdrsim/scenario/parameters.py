"""A function's parameter that differs by agent, as a value for each vertex or each edge."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.formats.names import Directory
from pdrsim.problem.network import Network
from pdrsim.rules.users.loading import parameter_names
from pdrsim.scenario.fields import Field, typed
from pdrsim.support.errors import counted, quote

ROLES = ("height", "congestion", "delay")


def wanted_columns(model: Field, rule: Field, folder: Path) -> dict[str, tuple[str, ...]]:
    """The columns that the readers must keep, of the "nodes" and of the "links"."""
    wanted: dict[str, tuple[str, ...]] = {"nodes": (), "links": ()}
    for role in ROLES:
        for field in model[role].named()[1].values():
            if field["column"].given:
                wanted["nodes" if role == "height" else "links"] += (field["column"].label(),)
    name, fields = rule.named()
    if asking := {key: field["column"] for key, field in fields.items() if field["column"].given}:
        with rule.blamed():
            known = parameter_names(name.value, folder)
        for key, column in asking.items():
            for side in (side for side, names in known.items() if key in names):
                wanted["nodes" if side == "vertex" else "links"] += (column.label(),)
    return wanted


def parameter(field: Field, role: str, network: Network) -> Any:
    """A plain value, or a list. NaN stands where the function's own default should."""
    agents, noun = ("vertices", "vertex") if role == "height" else ("edges", "edge")
    count = network.vertex_count if role == "height" else network.edge_count
    if not isinstance(field.value, Mapping):
        if isinstance(field.value, str) or np.ndim(field.value) == 0:
            return typed(field.value)
        listed = field.value if isinstance(field.value, list) else np.asarray(field.value)
        wanted = f"one number, or one for each of the {counted(count, noun, agents)}"
        return [
            _number(item) for item in Field(listed, field.key, field.place).items(wanted, (count,))
        ]
    field.expect(("default", agents, "column"))
    values = np.full(count, _number(field["default"]) if field["default"].given else np.nan, float)
    if field["column"].given:
        known = _column(field["column"], role, network)
        values = np.where(np.isnan(known), values, known)
    if field[agents].given:
        (_set_vertices if role == "height" else _set_edges)(field[agents], network, values)
    return [int(value) if value.is_integer() else value for value in values.tolist()]


def rule_parameter(field: Field, network: Network, side: str, owners: list[str]) -> Any:
    """Its value for the vertices or for the edges. The `owners` are the sides that have it."""
    role, others = ("height", "edges") if side == "vertex" else ("congestion", "vertices")
    if (
        len(owners) == 1
        or isinstance(field.value, str)
        or (np.ndim(field.value) == 0 and not isinstance(field.value, Mapping))
    ):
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


def _column(field: Field, role: str, network: Network) -> Any:
    kind, name = "nodes" if role == "height" else "links", field.label()
    columns = network.vertex_columns if role == "height" else network.details.columns
    if name not in columns:
        raise field.error(
            f"no table of {kind} with a column {quote(name)} was read. Name one under "
            f"network.{'positions' if role == 'height' else 'file'}, or list the values here."
        )
    return (
        columns[name] if role == "height" else np.repeat(columns[name], network.link_edges.shape[1])
    )


def _set_vertices(field: Field, network: Network, values: Any) -> None:
    if not isinstance(field.value, Mapping):
        raise field.error("give a mapping of names to values, such as {Denver: 5}.")
    directory = Directory(network.vertex_names)
    for key, value in field.value.items():
        name = Field(key, field.key, field.place)
        values[directory.number(name.name(), name.where)] = _number(
            Field(value, field.key, name.place)
        )


def _set_edges(field: Field, network: Network, values: Any) -> None:
    """A two-way link takes a value both ways, unless the other way has one of its own."""
    directory, named = Directory(network.vertex_names), np.zeros(len(values), bool)
    for item in field.items("a list such as [[Denver, Houston, 0.2]]"):
        *ends, value = item.items("[source, target, value]", (3,))
        tail, head = (directory.number(end.name(), end.where) for end in ends)
        edges = np.flatnonzero((network.tails == tail) & (network.heads == head))
        if not len(edges):
            names = network.vertex_names
            raise item.error(
                f"there is no link from {names[tail]} to {names[head]}. Name one that exists."
            )
        both = network.link_edges[edges // network.link_edges.shape[1]].ravel()
        values[both if network.shared else np.union1d(edges, both[~named[both]])] = _number(value)
        named[edges] = True
