"""A round on a GPU: `update_edges`, then `update_vertices`, then `send_signals`.

`edge.step()` is the step of the run's own class of edges. Each file in rules/ has one. The
type of a kernel's first argument names the classes, so Numba compiles it anew for each rule.
"""

from typing import Any

import numpy as np
from numba import cuda

from pdrsim.agents import lanes
from pdrsim.compiler.cuda_hints import prefetch_on_device, steps
from pdrsim.compiler.views import View
from pdrsim.kernels import distances, trees
from pdrsim.kernels.distances import Search
from pdrsim.kernels.trees import Components, Incidence, Loads, Slab, Tree, Walk
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real


@cuda.jit
def update_edges(edges: Any) -> None:
    """Each edge moves flow wherever the drop in height beats its congestion."""
    for link in edges.my_agents():
        edge = edges.at(edges.worker, link)
        edges.prefetch(edge.flow)
        if edge.takes_part():
            edge.step()
        else:
            edge.stand_still()


@cuda.jit
def update_vertices(vertices: Any) -> None:
    """Each vertex adds up its edges' flows, and turns the imbalance into a height."""
    for number in vertices.my_agents():
        vertex = vertices.at(vertices.worker, number)
        vertex.add_up_imbalance()
        if vertex.takes_part():
            vertex.step()


@cuda.jit
def send_signals(signals: Any) -> None:
    """One block adds up the agents' reports, and ends the round."""
    if (
        signals.part_count > 1 and signals.lane
    ):  # One lane is enough, and no other may read the clock.
        return
    if signals.is_over:
        return
    if signals.part_count == 1:
        signals.tally(0)
    if signals.lane == 0:
        signals.end_round()


@cuda.jit
def tally_parts(signals: Any) -> None:
    """On a large network, each block first adds up a part of the reports."""
    signals.tally(signals.worker)


@cuda.jit
def reset_edges(edges: Any) -> None:
    for link in edges.my_agents():
        edges.without_messages(edges.worker, link).reset()


@cuda.jit
def probe_edges(probes: Any) -> None:
    for edge in probes.my_agents():
        probes.at(probes.worker, edge).measure()


# The proofs.


class Proofs(View):
    copy_flow, find_error = staticmethod(trees.copy_flow), staticmethod(trees.find_error)
    walk_downstream = staticmethod(trees.walk_downstream)
    walk_upstream = staticmethod(trees.walk_upstream)
    walk_to_root, add_loads = staticmethod(trees.walk_to_root), staticmethod(trees.add_loads)
    begin, sweep = staticmethod(distances.begin), staticmethod(distances.sweep)
    pay = staticmethod(distances.pay)


@cuda.jit
def copy_flows(proofs: Any, count: int, slab: Slab, pairs: Array) -> None:
    for row in proofs.my_share(count):
        proofs.copy_flow(row, slab, pairs)


@cuda.jit
def find_errors(proofs: Any, count: int, slab: Slab, items: Incidence, errors: Array) -> None:
    for item in proofs.my_share(count):
        proofs.find_error(item, slab, items, errors)


@cuda.jit
def follow_origins(proofs: Any, count: int, slab: Slab, walk: Walk, parts: Components) -> None:
    for item in proofs.my_share(count):
        proofs.walk_downstream(item, slab, walk, parts)


@cuda.jit
def meet_needs(proofs: Any, count: int, slab: Slab, walk: Walk, parts: Components) -> None:
    for item in proofs.my_share(count):
        proofs.walk_upstream(item, slab, walk, parts)


@cuda.jit
def sum_subtrees(
    proofs: Any, count: int, slab: Slab, walk: Walk, tree: Tree, notes_lack: bool
) -> None:
    for item in proofs.my_share(count):
        proofs.walk_to_root(item, slab, walk, tree, notes_lack)


@cuda.jit
def find_loads(proofs: Any, count: int, slab: Slab, loads: Loads) -> None:
    for pair in proofs.my_share(count):
        proofs.add_loads(pair, slab, loads)


@cuda.jit
def begin_distances(proofs: Any, count: int, search: Search, first: int, table: Array) -> None:
    for vertex in proofs.my_share(count):
        proofs.begin(vertex, search, first, table)


@cuda.jit
def sweep_distances(
    proofs: Any, count: int, search: Search, first: int, old: Array, new: Array, changed: Array
) -> None:
    for vertex in proofs.my_share(count):
        proofs.sweep(vertex, search, first, old, new, changed)


@cuda.jit
def pay_distances(proofs: Any, count: int, search: Search, first: int, table: Array) -> None:
    for column in proofs.my_share(count):
        proofs.pay(column, search, first, table)


# Copies.


@cuda.jit
def copy_rows(
    array: Array, offset: int, rows: Array, columns: Array, packed: Array, outwards: bool
) -> None:
    width = packed.shape[1]
    for index in range(cuda.grid(1), len(rows) * width, cuda.gridsize(1)):
        row, column = index // width, index % width
        if outwards:
            packed[row, column] = array[offset + rows[row], columns[column]]
        else:
            array[offset + rows[row], columns[column]] = packed[row, column]


@cuda.jit
def clear(array: Array) -> None:
    width = array.shape[1]
    for index in range(cuda.grid(1), len(array) * width, cuda.gridsize(1)):
        array[index // width, index % width] = 0


SECTOR = 8  # A GPU reads this many float32 values from its memory at a time.


# The class of a kernel's first argument inherits one of these two ways to share out the work.


class ByThread(View):
    """Each thread is a worker, with agents of its own."""

    @property
    def worker(self) -> int:
        return np.int64(cuda.grid(1))  # type: ignore[return-value]

    @property
    def workers(self) -> int:
        return np.int64(cuda.gridsize(1))  # type: ignore[return-value]

    @property
    def lane(self) -> int:
        return 0

    def my_share(self, count: int) -> range:
        return steps(self.worker, count, self.workers)

    def my_agents(self) -> range:
        """Return this worker's agents, or none if the round was queued after the run stopped."""
        return self.my_share(0 if self.halted else self.count)

    def prefetch(self, row: Array) -> None:
        """Do nothing, because neighbouring threads are loading the row's cache lines already."""


class ByBlock(ByThread):
    """Each block is a worker, and its threads are the lanes that share each of its agents."""

    @property
    def worker(self) -> int:
        return np.int64(cuda.blockIdx.x)  # type: ignore[return-value]

    @property
    def workers(self) -> int:
        return np.int64(cuda.gridDim.x)  # type: ignore[return-value]

    @property
    def lane(self) -> int:
        return np.int64(cuda.threadIdx.x)  # type: ignore[return-value]

    def prefetch(self, row: Array) -> None:
        """Ask for the whole row at once, because a loop that writes it loads one at a time."""
        for place in steps(SECTOR * self.lane, len(row), SECTOR * np.int64(cuda.blockDim.x)):
            prefetch_on_device(row[place:])


GROUPS = 16


def lanes_of_block(summand: Any) -> dict[Any, Any]:
    """What takes the place of each function in agents/lanes.py. Sums have the type `summand`."""

    def across_block(value: Real, adding: bool) -> Real:
        """Combine the lanes' values in a fixed order: first within GROUPS groups, and then those.

        The groups' results have shared memory of their own, so the next call need not wait.
        """
        shared = cuda.shared.array(0, summand)  # The launch gives its size.
        lane, width = np.int64(cuda.threadIdx.x), np.int64(cuda.blockDim.x)
        groups: Any = min(width, GROUPS)
        shared[lane] = value
        cuda.syncthreads()
        if lane < groups:
            value = shared[lane]
            for other in steps(lane + groups, width, groups):
                value = value + shared[other] if adding else max(value, shared[other])
            shared[width + lane] = value
        cuda.syncthreads()
        value = shared[width]
        for other in steps(width + 1, width + groups, 1):
            value = value + shared[other] if adding else max(value, shared[other])
        return value

    return {
        lanes.lanes: lambda: (np.int64(cuda.threadIdx.x), np.int64(cuda.blockDim.x)),
        lanes.my_share: lambda count: steps(cuda.threadIdx.x, count, cuda.blockDim.x),
        lanes.barrier: lambda: cuda.syncthreads(),
        lanes.total: lambda value: across_block(value, True),
        lanes.largest: lambda value: across_block(value, False),
    }
