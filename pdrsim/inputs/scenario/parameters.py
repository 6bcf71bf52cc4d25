"""Parameters, which are one value for all agents, or a value for each vertex or each edge."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.inputs.scenario.document import override
from pdrsim.inputs.scenario.entry import Entry, typed
from pdrsim.inputs.scenario.lookup import Finder, as_labelled
from pdrsim.problem.network import Network
from pdrsim.rules.users.loading import parameter_names
from pdrsim.support.arrays import Array, matches
from pdrsim.support.wording import counted, quote

ROLES = ("height", "congestion", "delay")
OWNERS = ("rule", *(f"model.{role}" for role in ROLES))  # A `set` event changes their parameters.


@dataclass(frozen=True)
class Inherited:
    """The values of a run that is being forked, which go by name. New agents get the default."""

    network: Network
    values: dict[str, Any]  # The values go by side. Each is one number, or a list.
    default: float | None

    def values_for(self, network: Network, side: str, usual: float) -> Any:
        if np.ndim(values := self.values[side]) == 0:
            return values
        if side == "vertex":
            places = matches(network.vertex_names, self.network.vertex_names)
        else:
            places = matches(network.edge_ends(), self.network.edge_ends())
        values = [*values, usual if self.default is None else self.default]
        return [values[place] for place in places]  # A new agent's place is −1.


def is_one_value(entry: Entry) -> bool:
    value = entry.value
    return not isinstance(value, Mapping | Inherited | list | tuple) and np.ndim(value) == 0


def parameter(entry: Entry, side: str, network: Network) -> Any:
    """One value, or a list in which NaN stands for the default of the function or the rule."""
    if is_one_value(entry):
        return typed(entry.value)
    return for_each_agent(entry, side, network, _any_number, np.nan)


def _any_number(entry: Entry) -> Any:
    return entry.scalar if isinstance(entry.scalar, bool | int) else entry.number(least=-1e300)


def rule_parameter(entry: Entry, network: Network, side: str, owners: list[str]) -> Any:
    """A parameter's value for one side. The `owners` are the sides that have it."""
    if len(owners) == 1 or is_one_value(entry) or isinstance(entry.value, Inherited):
        return parameter(entry, side, network)
    if not isinstance(entry.value, Mapping) or "column" in entry.value:
        raise entry.error(
            "both the vertices and the edges have this parameter, so that could mean either. Give "
            "the values under vertices: or edges:, or rename one of the two."
        )
    others = "edges" if side == "vertex" else "vertices"
    own = {key: value for key, value in entry.value.items() if key != others}
    return parameter(Entry(own, entry.key, entry.place), side, network)


def for_each_agent(
    entry: Entry, side: str, network: Network, read: Callable[[Entry], Any], usual: float
) -> Any:
    """`read` checks one value. Agents that the entry does not name get the `usual` one."""
    agents = "vertices" if side == "vertex" else "edges"
    count = network.vertex_count if side == "vertex" else network.edge_count
    if isinstance(entry.value, Inherited):
        return entry.value.values_for(network, side, usual)
    if as_labelled(entry.value) is not None:
        named = entry
    elif isinstance(entry.value, Mapping):
        named = entry.expect(("default", agents, "column"))[agents]
    else:
        listed = entry.value if isinstance(entry.value, list | tuple) else np.asarray(entry.value)
        wanted = f"one number, or one for each of the {counted(count, side, agents)}"
        return list(map(read, Entry(listed, entry.key, entry.place).items(wanted, (count,))))
    values = np.full(count, read(entry["default"]) if entry["default"].given else usual, float)
    if (column := entry["column"]).given:
        known = _column(column, side, network)
        for value in np.unique(known[~np.isnan(known)]):
            read(Entry(value, column.key, column.place))
        values = np.where(np.isnan(known), values, known)
    is_named = np.zeros(count, bool)
    for own, item in Finder(network).values(named, side) if named.given else ():
        values[own], is_named[own] = read(item), True
        if side == "edge":  # A two-way link takes a value both ways, unless each way has its own.
            both = network.link_edges[network.link_of(own)].ravel()
            values[both if network.shared else both[~is_named[both]]] = read(item)
    return [int(value) if value.is_integer() else value for value in values.tolist()]


def _column(entry: Entry, side: str, network: Network) -> Array:
    of_vertices, name = side == "vertex", entry.label()
    columns = network.vertex_columns if of_vertices else network.details.columns
    if name not in columns:
        kind, key = ("nodes", "positions") if of_vertices else ("links", "file")
        raise entry.error(
            f"no table of {kind} with a column {quote(name)} was read. Name one under "
            f"network.{key}, or list the values here."
        )
    return columns[name] if of_vertices else np.repeat(columns[name], network.link_edges.shape[1])


def _all_parameters(root: Entry) -> Iterator[Entry]:
    for owner in (*(root["model"][role] for role in ROLES), root["rule"], root["messages"]):
        yield from owner.named()[1].values()


def given_defaults(root: Entry) -> dict[str, float]:
    """The default of each parameter that differs by agent and has one, by its dotted key."""
    found = {}
    for item in _all_parameters(root):
        is_inherited = isinstance(item.value, Inherited)
        found[item.key] = item.value.default if is_inherited else item["default"].scalar
    return {key: value for key, value in found.items() if isinstance(value, int | float)}


def dotted_keys(entry: Entry, prefix: str = "") -> Iterator[tuple[str, Entry]]:
    """The settings of a `set` event. Mappings may stand in for the dots before a parameter."""
    for key in entry.value if isinstance(entry.value, Mapping) else ():
        dotted, item = f"{prefix}{key}", entry[key]
        if dotted in ("model", *OWNERS) and isinstance(item.value, Mapping):
            yield from dotted_keys(item, f"{dotted}.")
        else:
            yield dotted, item


def wanted_columns(root: Entry, folder: Path) -> dict[str, tuple[str, ...]]:
    """The columns of the "nodes" and of the "links" from which parameters will take values."""
    stages, events = [root], root["events"].value
    for event in events if isinstance(events, list | tuple) else ():
        for key, item in dotted_keys(Entry(event)["set"]):
            if item["column"].given or key.endswith(".column"):
                stages.append(replace(root, value=override(root.value, key, item.value)))
    wanted: dict[str, list[str]] = {"nodes": [], "links": []}
    for stage in stages:
        for item in (item for item in _all_parameters(stage) if item["column"].given):
            for side in _sides_with(item.key, stage["rule"], folder):
                wanted["nodes" if side == "vertex" else "links"].append(item["column"].label())
    return {table: tuple(dict.fromkeys(columns)) for table, columns in wanted.items()}


def _sides_with(key: str, rule: Entry, folder: Path) -> list[str]:
    """The sides whose agents have the parameter with this dotted key."""
    if not key.startswith("rule."):
        return ["vertex" if key.startswith(("model.height", "messages.distortion")) else "edge"]
    with rule.blamed():
        known = parameter_names(rule["name"].value, folder)
    return [side for side, names in known.items() if key.removeprefix("rule.") in names]
