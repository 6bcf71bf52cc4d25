"""From the links that a reader has found to a network."""

import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pdrsim.inputs.formats.costs import read_metrics
from pdrsim.inputs.formats.directions import BACK, BOTH, FORWARD, mirrored
from pdrsim.inputs.formats.links import Links
from pdrsim.inputs.formats.names import near_matches, spellings
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.headings import ENDS
from pdrsim.problem.network import Network
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import counted, quote, suggest

MIXED = "mixed"  # Each two-way row is two directed links.


@dataclass
class OrientedLinks:
    """The rows of a table, as the network's links."""

    kind: str
    ends: Array
    rows: Array
    backwards: Array  # Whether a link runs against its row.

    def by_edge(self, both_ways: Array) -> Array:
        """From each row's values, forward and back, to a row for each link's edges."""
        values = both_ways[self.rows]
        values = np.where(self.backwards[:, np.newaxis], values[:, ::-1], values)
        return values[:, : 1 if self.kind == "directed" else 2]


def build_network(links: Links, capacity: float | None) -> Network:
    """`capacity` is for the links that have none."""
    table = links.table
    spelt, ends = _number_vertices(links)
    oriented = _orient(links, ends)
    capacities = _capacities(links, oriented, capacity)
    details = links.details.of_rows(oriented.rows)
    present = capacities.max(axis=1, initial=0)
    if details.ceilings is not None and (low := details.ceilings < present * (1 - 1e-12)).any():
        link = int(low.argmax())
        cause = f"the max_capacity {details.ceilings[link]:g} is below the present capacity"
        remedy = "Give the most that it may have in all."
        fault = table.error(f"{cause}, {present[link]:g}. {remedy}", oriented.rows[link])
        details = replace(details, faults={"upgrade": str(fault), **details.faults})
    if details.usable is not None:
        capacities = capacities * details.usable[:, np.newaxis]
    names, listed = tuple(dict.fromkeys(spelt.values())), {v: k for k, v in spelt.items()}
    points = [links.nodes.positions.get(listed[name], (np.nan, np.nan)) for name in names]
    network = Network.from_links(
        names,
        oriented.ends,
        capacities[:, 0] if oriented.kind == "directed" else capacities,
        oriented.kind,
        np.array(list(map(links.zones, names)), bool),
        np.array(points, float).reshape(-1, 2),
    )
    columns = {
        column: np.array([values.get(listed[name], np.nan) for name in names])
        for column, values in links.nodes.columns.items()
    }
    if table.lines is not None and links.columns is not None:
        table.source.origin = links, oriented, network.capacities
    metrics = _if_needed(table.source, "metric", partial(_metrics, table, oriented))
    costs = _if_needed(table.source, "costs", partial(_costs, links, oriented))
    return replace(network, costs=costs, metrics=metrics, details=details, vertex_columns=columns)


def _number_vertices(links: Links) -> tuple[dict[str, str], Array]:
    """The vertex that each spelling means, and the numbers of each row's ends."""
    table, vertices = links.table, links.vertices
    ends = list(itertools.chain.from_iterable(zip(*table.ends, strict=True)))
    if "" in ends:
        raise table.error("a link lacks an end. Name both.", ends.index("") // 2)
    meant = spellings(dict.fromkeys([*ends, *links.unlinked]), vertices)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(meant.values()))}
    if not vertices:
        uses = Counter(meant[name] for name in (*ends, *links.unlinked))
        for first, second in near_matches(uses):
            how = "differ only in letter case"
            how = how if first.lower() == second.lower() else "nearly match"
            cause = f"{quote(first)} and {quote(second)} {how}, and would be two vertices."
            table.source.doubt(f"{cause} If they are one, spell them alike.", names=[second])
    elif len(numbers) > (listed := len(set(vertices))):
        name = next(name for name in meant if numbers[meant[name]] >= listed)
        cause = f"no node is called {quote(name)}. {suggest(name, vertices)}"
        raise table.error(cause, ends.index(name) // 2 if name in ends else None)
    numbered = np.array([numbers[meant[name]] for name in ends], np.int64).reshape(-1, 2)
    return ({name: meant[name] for name in vertices} or meant), numbered


def _orient(links: Links, ends: Array) -> OrientedLinks:
    """What the scenario states wins. With one-way and two-way rows, every link is directed."""
    ways = np.full(len(ends), FORWARD) if links.ways is None else links.ways
    ends, both = np.where((ways == BACK)[:, np.newaxis], ends[:, ::-1], ends), ways == BOTH
    kind = _kind(links, ends, both)
    two_way = both if kind == MIXED else np.full(len(ends), kind != "directed")
    _doubt_mirrors(links, ends[two_way], np.flatnonzero(two_way))
    if kind != MIXED:
        return OrientedLinks(kind, ends, np.arange(len(ends)), ways == BACK)
    if both.any():
        links.table.log.note(f"{counted(int(both.sum()), 'two-way link')} as one each way")
    rows = np.repeat(np.arange(len(ends)), 1 + both)
    second = np.diff(rows, prepend=-1) == 0
    ends = np.where(second[:, np.newaxis], ends[rows, ::-1], ends[rows])
    return OrientedLinks("directed", ends, rows, (ways == BACK)[rows] | second)


def _kind(links: Links, ends: Array, both: Array) -> str:
    table, stated = links.table, links.table.keys.links
    if links.ways is None:
        return stated or links.kind or "directed"
    one_each = links.back is None and links.kind is None and _are_mirrored(ends[both])
    if stated is not None and table.keys.columns.get("direction") is None:
        return _stated_kind(links, stated, both, one_each)
    if stated not in (None, "directed") and not both.all():
        cause = f"this link is one-way, but network.links is {stated}."
        raise table.error(
            f"{cause} Remove either network.links or columns.direction.", both.argmin()
        )
    if one_each and stated in (None, "directed"):
        table.log.note("every two-way link's reverse is listed, so they are directed", not stated)
        return "directed"
    return (stated or "duplex") if both.all() and len(both) and stated != "directed" else MIXED


def _stated_kind(links: Links, stated: str, both: Array, one_each: bool) -> str:
    log, is_directed = links.table.log, stated == "directed"
    if "direction" not in log.used:  # A capacity back is a link back.
        return MIXED if is_directed and links.back is not None else stated
    if (both == is_directed).any() and not (one_each and is_directed):
        log.assume(f"links: {stated} overrides the directions in the file")
    return stated


def _are_mirrored(ends: Array) -> bool:
    twice = mirrored(ends)
    return bool(twice.any() and (twice | (ends[:, 0] == ends[:, 1])).all())


def _doubt_mirrors(links: Links, ends: Array, rows: Array) -> None:
    """Two-way rows from a to b and from b to a may be one link, listed for each direction."""
    if links.kind == "duplex" or not (twice := mirrored(ends)).any():
        return
    table, is_stated = links.table, "direction" in links.table.keys.columns
    names = list(map(table.log.used.get, ENDS))
    others = [table.column(n) for n, name in enumerate(table.names) if name not in names]
    contents = (str([cells[row] for cells in others]) for row in rows[twice].tolist())
    listed = set(zip(*ends[twice].T.tolist(), contents, strict=True))
    is_copied = not links.has_ids and any((b, a, content) in listed for a, b, content in listed)
    count = counted(len(twice), "two-way link")
    cause = f"{twice.sum():,} of {count} are also listed the other way"
    if not table.source.format or is_stated or not (is_copied or _are_mirrored(ends)):
        table.log.note(f"{cause}, as parallel links", is_guess=not is_stated)
        return
    table.source.doubt(
        f"{cause}, and would count twice. Delete any row that is a copy.",
        {
            "If each row is one direction": {"links": "directed"},
            "If they are parallel links": {
                "columns": {"direction": table.log.used.get("direction")}
            },
        },
    )


def _capacities(links: Links, oriented: OrientedLinks, usual: float | None) -> Array:
    """A row for each link, with the capacity of each of its edges."""
    table, forward = links.table, links.capacities
    back = forward if links.back is None else links.back
    if links.ways is not None:  # A one-way row has one capacity, whatever its link becomes.
        forward = np.where(links.ways == BACK, back, forward)
        back = np.where(links.ways == FORWARD, forward, back)
    found = np.column_stack([forward, back])
    if links.lanes is not None:
        # The scenario's capacity is a whole link's, unless the scenario names the lanes too.
        if table.keys.columns.get("lanes") and usual is not None and np.isnan(found).any():
            table.log.heeded.add("capacity")
            found[np.isnan(found)] = usual
        found[links.lanes == 0] = 0
        found *= links.lanes[:, np.newaxis]
    found = oriented.by_edge(found)
    if len(missing := np.unique(oriented.rows[np.isnan(found).any(axis=1)])):
        found[np.isnan(found)] = _usual_capacity(table, missing, usual)
    if found.size and not found.any() and not any(links.details.modules):
        table.log.assume("every capacity is 0, so nothing fits before an upgrade")
    if oriented.kind == "shared" and (unequal := np.not_equal(*found.T)).any():
        cause = "this link has another capacity each way, but a shared link has one for both."
        raise table.error(
            f"{cause} Make them equal, or set network.links: duplex.", unequal.argmax()
        )
    return found


def _usual_capacity(table: DataTable, missing: Array, usual: float | None) -> float:
    if usual is None:
        hints = "".join(f"; {note}" for note in table.log.notes if "is a capacity" in note)
        some = f"{len(missing):,} of {counted(len(table), 'link')}"
        cause = f"{some} {'has' if len(missing) == 1 else 'have'} no capacity, starting here"
        raise table.error(f"{cause}{hints}. Set network.capacity to give them one.", missing[0])
    table.log.heeded.add("capacity")
    table.log.note(f"{counted(len(missing), 'link')} given capacity {usual:g}")
    return usual


def _if_needed(source: Source, need: str, read: Callable[[], Array | None]) -> Array | None:
    """What the question does not need counts as none if it is faulty or in doubt, unannounced."""
    if need in source.keys.needs:
        return read()
    log = source.log
    source.log = replace(log, used={**log.used}, harmless=set(), notes=[], assumed=[], doubts={})
    try:
        return None if (found := read()) is None or source.log.doubts else found
    except InputError:
        return None
    finally:
        source.log = log


def _filled(table: DataTable, oriented: OrientedLinks, both_ways: Array, role: str) -> Array:
    """Each row's cost or metric, by link and direction. In a file, a blank is a doubt."""
    values = oriented.by_edge(both_ways)
    blank = np.isnan(values).any(axis=1)
    if blank.any() and table.source.format and not blank.all():
        table.source.doubt(
            f"{blank.sum():,} of {counted(len(values), 'link')} have no {role}, starting here. "
            "Give each one.",
            {"To count every link 1": {"columns": {role: False}}},
            place=table.place(int(oriented.rows[blank.argmax()])),
            question="metric" if role == "metric" else "",
        )
    elif blank.any():
        table.log.assume(f"{counted(int(blank.sum()), 'link')} with no {role} counts 1")
    return np.where(np.isnan(values), 1, values)


def _metrics(table: DataTable, oriented: OrientedLinks) -> Array | None:
    if (found := read_metrics(table)) is not None:
        return _filled(table, oriented, found, "metric").ravel()
    if "metric" not in table.keys.columns and not table.source.refusal("metric"):
        table.log.assume("the links have no metric, so even splits go by hops")
    return None


def _costs(links: Links, oriented: OrientedLinks) -> Array | None:
    if (costs := links.read_costs(table := links.table)) is None:
        return None
    free_flow = _filled(table, oriented, costs.free_flow, "cost")
    needs_one_cost = oriented.kind == "shared" and "costs" in table.keys.needs
    if needs_one_cost and np.not_equal(*free_flow.T).any():
        raise table.error("a shared link has one cost for both ways. Set network.links: duplex.")
    extra, b, power = (np.repeat(term[oriented.rows], free_flow.shape[1]) for term in costs[1:])
    terms = np.array([free_flow.ravel() + extra, free_flow.ravel(), b, power])
    if terms.size and not terms[0].any():
        table.log.assume("every cost is 0, so all routes are alike")
    return terms
