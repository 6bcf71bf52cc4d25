"""A routing: a flow for each origin that meets its demands exactly, held sparsely in slabs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdrsim.proofs.atlas import Atlas, Desk, Ways
from pdrsim.proofs.balance import Paths
from pdrsim.proofs.cycles import list_acyclic
from pdrsim.support.arrays import Array
from pdrsim.support.kernels import Kernel
from pdrsim.support.threads import on_threads


class Slab(NamedTuple):
    """Origin `first` + i has the entries from starts[i] up to starts[i + 1]."""

    first: int
    starts: Array
    arcs: Array
    amounts: Array


class Sheets(NamedTuple):
    """Room for the entries of many origins, a row each, so that threads can write at once."""

    counts: Array
    arcs: Array
    amounts: Array

    @classmethod
    def blank(cls, origins: int, width: int) -> "Sheets":
        shape = origins, width + 1
        return cls(np.zeros(origins, np.int64), np.empty(shape, np.int32), np.empty(shape))

    def packed(self, first: int, last: int, threads: int) -> Slab:
        starts = np.zeros(last - first + 1, np.int64)
        np.cumsum(self.counts[: last - first], out=starts[1:])
        slab = Slab(first, starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]))
        _PACK((self, slab, threads), threads)
        return slab


@dataclass(frozen=True)
class Routing:
    load: Array  # By edge.
    worst: float  # Utilisation.
    slabs: Sequence[Slab]  # This process's share, if they were kept at all.


def no_routing(atlas: Atlas) -> Routing:
    """It proves nothing but that no traffic at all fits."""
    return Routing(np.zeros(len(atlas.ways.edge)), np.inf, ())


def edge_loads(atlas: Atlas, slab: Slab) -> Array:
    loads = np.zeros(len(atlas.ways.edge))
    _ADD_LOADS(atlas.ways.edge, slab, loads)
    return loads


def path_loads(atlas: Atlas, paths: Paths) -> Array:
    edge = atlas.ways.edge
    loads = np.zeros(len(edge))
    loads[edge] = np.bincount(
        paths.hops, np.repeat(paths.flow, np.diff(paths.hop_start)), len(edge)
    )
    return loads


def collect_routing(atlas: Atlas, parts: Sequence[Array], slabs: Sequence[Slab]) -> Routing:
    """`parts` are the edge loads of all slabs, in order."""
    load = sum(parts, np.zeros(len(atlas.ways.edge)))
    return Routing(load, atlas.worst(atlas.pooled(load)), slabs)


def by_origin(atlas: Atlas, desk: Desk, first: int, last: int, paths: Paths) -> Slab:
    """Add up each origin's paths, and cancel the cycles that they form together."""
    starts = atlas.ways.demand_start[first : last + 1]
    hops = np.diff(paths.hop_start[paths.path_start[starts - starts[0]]])
    sheets = Sheets.blank(last - first, min(int(hops.max()), len(atlas.ways.edge)))
    _ADD_PATHS((atlas.ways, first, paths, desk, sheets), len(desk.flow))
    return sheets.packed(first, last, len(desk.flow))


def _add_paths_share(
    thread: int, ways: Ways, first: int, paths: Paths, desk: Desk, sheets: Sheets
) -> None:
    flow, offset = desk.flow[thread], ways.demand_start[first]
    for arc in range(len(flow)):
        flow[arc] = 0
    for row in range(thread, len(sheets.counts), len(desk.flow)):
        low = paths.path_start[ways.demand_start[first + row] - offset]
        high = paths.path_start[ways.demand_start[first + row + 1] - offset]
        for path in range(low, high):
            for arc in paths.hops[paths.hop_start[path] : paths.hop_start[path + 1]]:
                flow[arc] += paths.flow[path]
        listed = sheets.arcs[row], sheets.amounts[row]
        sheets.counts[row] = list_acyclic(ways, first + row, flow, desk, thread, *listed)
        for arc in paths.hops[paths.hop_start[low] : paths.hop_start[high]]:
            flow[arc] = 0


def _add_paths(work: tuple, threads: int) -> None:
    on_threads(_add_paths_share, threads, work)


def _pack_share(thread: int, sheets: Sheets, slab: Slab, threads: int) -> None:
    rows = len(slab.starts) - 1
    for row in range(thread * rows // threads, (thread + 1) * rows // threads):
        arcs, amounts = slab.arcs[slab.starts[row] :], slab.amounts[slab.starts[row] :]
        for entry in range(sheets.counts[row]):
            arcs[entry], amounts[entry] = sheets.arcs[row, entry], sheets.amounts[row, entry]


def _pack(work: tuple, threads: int) -> None:
    on_threads(_pack_share, threads, work)


def _add_loads(edge: Array, slab: Slab, loads: Array) -> None:
    for entry in range(len(slab.arcs)):
        loads[edge[slab.arcs[entry]]] += slab.amounts[entry]


_ADD_PATHS, _PACK, _ADD_LOADS = Kernel(_add_paths), Kernel(_pack), Kernel(_add_loads)
