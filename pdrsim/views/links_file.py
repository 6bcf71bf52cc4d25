"""An upgraded network as a links file."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from pdrsim.formats.neighbours import is_folder_format, node_tables
from pdrsim.formats.source import Source
from pdrsim.problem.problem import Problem
from pdrsim.simulation.tables import Table
from pdrsim.studies.upgrade import Upgrade
from pdrsim.support.errors import warn


def upgraded_links(plan: Upgrade, problem: Problem, source: Source) -> Table:
    """A row for each link, with all that was read of it, which reads back as `source` was read."""
    network, capacities, details = (
        problem.network,
        problem.capacities.copy(),
        problem.network.details,
    )
    for item in plan.added:
        capacities[network.link_edges[network.link_of(item.edge)]] += item.amount
    first, last = network.link_edges[:, 0], network.link_edges[:, -1]
    names = np.array(network.vertex_names, object)
    columns: dict[str, Any] = {
        "source": names[network.tails[first]],
        "target": names[network.heads[first]],
    }
    values = {"capacity": capacities}
    if network.costs is not None:
        weighted = {term: weight for term, weight in source.weights.items() if weight}
        values["cost"] = network.costs[1 if weighted else 0]
        extra = (network.costs[0] - network.costs[1])[first]
        for term, weight in weighted.items():  # The first weighted term carries them all.
            columns[term], extra = extra / weight, np.zeros(len(first))
        if not np.isnan(network.costs[2:]).all():
            columns |= {"b": network.costs[2, first], "power": network.costs[3, first]}
    both_ways: dict[str, Any] = {}
    for role, found in values.items():
        if (found[first] != found[last]).any():
            title = source.columns.get(role) or f"{role}_ab"
            back = re.sub("(?i)ab", "ba", title) if "ab" in title.lower() else f"reverse_{title}"
            both_ways |= {title: found[first], back: found[last]}
        else:
            both_ways[role] = found[first]
    ends = {end: columns.pop(end) for end in ("source", "target")}
    two_way, unit = network.links != "directed", source.units.target
    way = "undirected" if two_way else "directed"
    optional = {
        "unit": [unit.name] * len(first) if unit and "capacity" in source.units.found else (),
        "upgrade_cost": () if details.upgrade_costs is None else details.upgrade_costs,
        "module": [_listed((m.size for m in own), source) for own in details.modules],
        "module_cost": [_listed((m.price for m in own), source) for own in details.modules],
        "max_capacity": _ceilings(problem),
        "metric": () if network.metrics is None else network.metrics[first],
        "group": [";".join(groups) for groups in details.groups],
        "name": details.names,
    }
    if network.metrics is not None and (network.metrics[first] != network.metrics[last]).any():
        warn("A links file has one metric for both ways, so each link keeps its forward one.")
    if two_way and not source.columns.get("direction"):
        optional = {"directed": ["false"] * len(first), **optional}
    columns = ends | both_ways | columns
    columns |= {title: found for title, found in optional.items() if len(found)}
    # Every column that the scenario names must be there.
    for role, usual in (
        ("lanes", 1),
        ("direction", way),
        ("use", "all"),
        ("cost", ""),
        ("unit", ""),
    ):
        if source.columns.get(role):
            columns.setdefault(role, [usual] * len(first))
    titles = {role: title for role, title in source.columns.items() if title}
    if is_folder_format(source) and node_tables(source):  # So that they are found again.
        titles = {"source": "from_node_id", "target": "to_node_id"} | titles
    elif network.zones.any():
        warn("A links file has no zones, so routes in it may cross the vertices that were zones.")
    if network.shared:
        warn("A links file cannot say that capacity is shared. Keep network.links: shared with it.")

    yield [titles.get(role, role) for role in columns]
    cells = (
        [_written(x, source) for x in np.asarray(found).tolist()] for found in columns.values()
    )
    yield from zip(*cells, strict=True)


def _written(value: Any, source: Source) -> Any:
    commas = source.decimal == "," and isinstance(value, float) and value == value
    return str(value).replace(".", ",") if commas else value


def _listed(values: Iterable[float], source: Source) -> str:
    return ";".join(str(_written(value, source)) for value in values if value == value)


def _ceilings(problem: Problem) -> Any:
    """A link that can be given nothing has its own capacity for a ceiling."""
    network, details = problem.network, problem.network.details
    if not details.only_modules or details.usual_sizes:
        return () if details.ceilings is None else details.ceilings
    present = problem.rated[network.link_edges].max(axis=1)
    return np.where(list(map(len, details.modules)), np.nan, present)
