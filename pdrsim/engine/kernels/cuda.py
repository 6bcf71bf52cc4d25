"""A round on a GPU: `update_edges`, then `update_vertices`, then `send_signals`.

`edge.step()` calls the step of the run's own class of edges. Each file in rules/ has one. The
type of a kernel's first argument names the classes, so Numba compiles it anew for each rule.
"""

from typing import Any

import numpy as np
from numba import cuda

from pdrsim.compiler import lanes
from pdrsim.compiler.cuda_hints import afresh, place_in_block, prefetch_on_device, steps
from pdrsim.compiler.views import View
from pdrsim.engine.kernels import distances, trees
from pdrsim.engine.kernels.distances import PathSearch
from pdrsim.engine.kernels.trees import Components, FlowSlab, Incidence, Loads, Tree, Walk
from pdrsim.support.arrays import Array


@cuda.jit
def update_edges(edges: Any) -> None:
    """Each edge moves flow wherever the drop in height beats its congestion."""
    for link in edges.my_agents():
        edge = afresh(edges).at(edges.worker, link)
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
    if signals.part_count > 1 and signals.lane:
        return  # One lane is enough, and no other may read the clock.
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
def copy_flows(proofs: Any, count: int, slab: FlowSlab, pairs: Array) -> None:
    for row in proofs.my_share(count):
        proofs.copy_flow(row, slab, pairs)


@cuda.jit
def find_errors(proofs: Any, count: int, slab: FlowSlab, items: Incidence, errors: Array) -> None:
    for item in proofs.my_share(count):
        proofs.find_error(item, slab, items, errors)


@cuda.jit
def follow_origins(proofs: Any, count: int, slab: FlowSlab, walk: Walk, parts: Components) -> None:
    for item in proofs.my_share(count):
        proofs.walk_downstream(item, slab, walk, parts)


@cuda.jit
def meet_needs(proofs: Any, count: int, slab: FlowSlab, walk: Walk, parts: Components) -> None:
    for item in proofs.my_share(count):
        proofs.walk_upstream(item, slab, walk, parts)


@cuda.jit
def sum_subtrees(
    proofs: Any, count: int, slab: FlowSlab, walk: Walk, tree: Tree, notes_lack: bool
) -> None:
    for item in proofs.my_share(count):
        proofs.walk_to_root(item, slab, walk, tree, notes_lack)


@cuda.jit
def find_loads(proofs: Any, count: int, slab: FlowSlab, loads: Loads) -> None:
    for pair in proofs.my_share(count):
        proofs.add_loads(pair, slab, loads)


@cuda.jit
def begin_distances(proofs: Any, count: int, search: PathSearch, first: int, table: Array) -> None:
    for vertex in proofs.my_share(count):
        proofs.begin(vertex, search, first, table)


@cuda.jit
def sweep_distances(
    proofs: Any, count: int, search: PathSearch, first: int, old: Array, new: Array, changed: Array
) -> None:
    for vertex in proofs.my_share(count):
        proofs.sweep(vertex, search, first, old, new, changed)


@cuda.jit
def pay_distances(proofs: Any, count: int, search: PathSearch, first: int, table: Array) -> None:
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


# The lanes of a block.

LARGEST_BLOCK = 256  # Blocks are powers of two, from one warp up to this.
WARP = 32
MOST_WARPS = LARGEST_BLOCK // WARP
ALL_LANES = 0xFFFFFFFF


def across_neighbours(value: Any, adding: bool, gaps: tuple[int, ...], count: Any) -> Any:
    """Combine `count` lanes of a warp in pairs, so that all of them end with the same bits."""
    for gap in gaps:
        other = cuda.shfl_xor_sync(ALL_LANES, value, gap)
        if gap < count:
            value = value + other if adding else max(value, other)
    return value


def across_block(value: Any, adding: bool) -> Any:
    """Combine the lanes of each warp, and then the warps. This is a barrier too."""
    value = across_neighbours(value, adding, (1, 2, 4, 8, 16), WARP)
    shared = cuda.shared.array(0, type(value))  # The launch gives its size.
    lane, warps = place_in_block(), np.uint32(cuda.blockDim.x) // WARP
    cuda.syncthreads()  # All lanes have read what the call before left there.
    if lane % WARP == 0:
        shared[lane // WARP] = value
    cuda.syncthreads()
    return across_neighbours(shared[lane & (warps - 1)], adding, (1, 2, 4), warps)


def across_simulated_block(value: Any, adding: bool) -> Any:
    """Numba's simulator has no shuffles."""
    shared = cuda.shared.array(cuda.blockDim.x, object)
    cuda.syncthreads()
    shared[cuda.threadIdx.x] = value
    cuda.syncthreads()
    return shared.sum() if adding else shared.max()


def lanes_of_block(simulated: bool) -> dict[Any, Any]:
    """What takes the place of each function in compiler/lanes.py."""
    combine = across_simulated_block if simulated else across_block
    lane: Any = (lambda: cuda.threadIdx.x) if simulated else place_in_block
    return {
        lanes.lanes: lambda: (lane(), np.int64(cuda.blockDim.x)),
        lanes.my_share: lambda count: steps(lane(), count, cuda.blockDim.x),
        lanes.afresh: lambda view: afresh(view),
        lanes.barrier: lambda: cuda.syncthreads(),
        lanes.total: lambda value: combine(value, True),
        lanes.largest: lambda value: combine(value, False),
    }
