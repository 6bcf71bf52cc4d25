"""An upgraded network as a file: the user's own table if there is one, or else a table of links."""

import filecmp
import io
import re
import shutil
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.inputs.formats.catalogue import COMPANIONS, is_folder_format, neighbours, node_tables
from pdrsim.inputs.formats.rewriting import with_capacities
from pdrsim.inputs.formats.source import Source
from pdrsim.planning.upgrades.study import Upgrade, usable_shares
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.simulation.tables import Table
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.files import CSV, Output
from pdrsim.views.spreadsheet import write_csv


class LinksFile:
    """Read in place of `source`, the file gives the same network with the plan's capacities."""

    def __init__(self, output: Output, problem: Problem, source: Source) -> None:
        own = {"xlsx": (".xlsx",), "tsv": (".tsv",)}.get(source.format or "", ())
        self._output = replace(output, suffixes=own + CSV)
        self._problem, self._source = problem, source
        self._is_workbook = source.format == "xlsx" and output.path.suffix.lower() == ".xlsx"

    def check(self) -> None:
        """Raises InputError, before any time is spent on a plan, if the file cannot be written."""
        self._output.check()
        source, path = self._source, self._output.path
        if source.format == "xlsx" and self._problem.network.zones.any() and not self._is_workbook:
            raise InputError(f"{path} could not hold the workbook's zones. End the name in .xlsx.")
        for copy, original in self._companions().items():
            if copy.exists() and not filecmp.cmp(copy, original, shallow=False):
                raise InputError(
                    f"{path} would be read with {copy}, which is not this network's. Choose "
                    "another folder."
                )

    def write(self, plan: Upgrade) -> str:
        """Returns a line that says what was written."""
        network, source = self._problem.network, self._source
        added = np.zeros(network.edge_count)
        for item in plan.added:
            added[network.link_edges[network.link_of(item.edge)]] = item.amount
        usable = usable_shares(network)
        capacities = self._problem.rated + added * usable
        content = with_capacities(source, capacities)
        with self._output.writing() as draft:
            if content is None:
                self._require_all_is_kept()
                rows = _links_table(capacities / usable, self._problem, source)
                write_csv(draft, rows, source.encoding or "utf-8")
            elif source.format == "xlsx" and not self._is_workbook:
                write_csv(draft, _sheet_rows(content, source.sheet))
            else:
                draft.write_bytes(content)
        copies = {new: old for new, old in self._companions().items() if not new.exists()}
        for copy, original in copies.items():
            shutil.copyfile(original, copy)
        line = f"Wrote {self._output.path}"
        if source.format == "tntp":
            line += f", in the TNTP format of {source.path.name}"
        if copies:
            line += f", with {', '.join(copy.name for copy in copies)} beside it"
        return line

    def _require_all_is_kept(self) -> None:
        source, network = self._source, self._problem.network
        has_zones = source.format in ("tntp", "xlsx") and network.zones.any()
        if has_zones or self._is_workbook:
            raise InputError(
                f"{source.path.name} has no cell for some of the capacities, so it cannot be "
                "written with new ones. Give each link a capacity, and at least one lane."
            )

    def _companions(self) -> dict[Path, Path]:
        """GMNS's other tables are read from beside its links, so these copies must exist."""
        source, path = self._source, self._output.path
        if not is_folder_format(source):
            return {}
        beside = (other for other in neighbours(source) if COMPANIONS.fullmatch(other.stem.lower()))
        found = {path.with_name(other.name): other for other in beside}
        for nodes in node_tables(source)[:1]:
            found[(*node_tables(Source(path)), path.with_name("node.csv"))[0]] = nodes
        return found


def _sheet_rows(workbook: bytes, sheet: str | None) -> Table:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(workbook))
    yield from (book[sheet] if sheet else book.worksheets[0]).values


def _links_table(capacities: Array, problem: Problem, source: Source) -> Table:
    """A row for each link, with all that was read of it, which reads back as `source` was read."""
    network = problem.network
    first, names = network.link_edges[:, 0], np.array(network.vertex_names, object)
    columns: dict[str, Any] = {
        "source": names[network.tails[first]],
        "target": names[network.heads[first]],
        **_by_direction("capacity", capacities, network, source),
        **_cost_columns(network, source),
    }
    if network.metrics is not None:
        columns |= _by_direction("metric", network.metrics, network, source)
    columns |= _detail_columns(problem, source)
    # Every column that the scenario names must be there.
    way = "directed" if network.links == "directed" else "undirected"
    usual = {"lanes": 1, "direction": way, "use": "all", "cost": "", "unit": ""}
    titles = {role: title for role, title in source.keys.columns.items() if title}
    for role in [role for role in usual if role in titles]:
        columns.setdefault(role, [usual[role]] * len(first))
    if is_folder_format(source) and node_tables(source):  # So that they are found again.
        titles = {"source": "from_node_id", "target": "to_node_id"} | titles

    yield [titles.get(role, role) for role in columns]
    for row in zip(*(np.asarray(cells).tolist() for cells in columns.values()), strict=True):
        yield [_written(cell, source) for cell in row]


def _by_direction(role: str, values: Array, network: Network, source: Source) -> dict[str, Array]:
    """One column, or one for each way if some link's two edges differ."""
    forward, back = values[network.link_edges[:, 0]], values[network.link_edges[:, -1]]
    if (forward == back).all():
        return {role: forward}
    title = source.keys.columns.get(role) or f"{role}_ab"
    reverse = re.sub("(?i)ab", "ba", title) if "ab" in title.lower() else f"reverse_{title}"
    return {title: forward, reverse: back}


def _cost_columns(network: Network, source: Source) -> dict[str, Array]:
    if network.costs is None:
        return {}
    first = network.link_edges[:, 0]
    weighted = {term: weight for term, weight in source.keys.weights.items() if weight}
    columns = _by_direction("cost", network.costs[1 if weighted else 0], network, source)
    extra = (network.costs[0] - network.costs[1])[first]
    for term, weight in weighted.items():  # The first weighted term carries them all.
        columns[term], extra = extra / weight, np.zeros(len(first))
    if not np.isnan(network.costs[2:]).all():
        columns |= {"b": network.costs[2, first], "power": network.costs[3, first]}
    return columns


def _detail_columns(problem: Problem, source: Source) -> dict[str, Any]:
    network, details = problem.network, problem.network.details
    count, columns = len(network.link_edges), dict[str, Any]()
    if network.links != "directed" and not source.keys.columns.get("direction"):
        columns["directed"] = ["false"] * count
    if source.units.target and "capacity" in source.units.found:
        columns["unit"] = [source.units.target.name] * count
    columns |= {
        "upgrade_cost": details.upgrade_costs,
        "module": [_listed((m.size for m in own), source) for own in details.modules],
        "module_cost": [_listed((m.price for m in own), source) for own in details.modules],
        "max_utilisation": details.usable,
        "max_capacity": _ceilings(problem),
        "group": [";".join(groups) for groups in details.groups],
        "name": details.names,
    }
    return {title: found for title, found in columns.items() if found is not None and len(found)}


def _written(value: Any, source: Source) -> Any:
    commas = source.keys.decimal == "," and isinstance(value, float) and value == value
    return str(value).replace(".", ",") if commas else value


def _listed(values: Iterable[float], source: Source) -> str:
    return ";".join(str(_written(value, source)) for value in values if value == value)


def _ceilings(problem: Problem) -> Any:
    """A link that can be given nothing has its own capacity for a ceiling."""
    network, details = problem.network, problem.network.details
    if not details.only_modules or details.usual_sizes:
        return details.ceilings
    present = problem.rated[network.link_edges].max(axis=1)
    return np.where(list(map(len, details.modules)), np.nan, present)
