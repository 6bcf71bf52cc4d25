"""A round on a GPU: `update_edges`, then `update_vertices`, then `signals`.

`edge_round` and `vertex_round` are the halves of the run's rule. Each file in rules/ has a pair
of these names, and engine/cuda_linking.py puts the chosen pair in place before compiling.
"""

from typing import Any

import numpy as np
from numba import cuda

from pdrsim.agents import ports
from pdrsim.agents.edge import copy, edge_reset, stand_still, takes_part
from pdrsim.agents.ports import edge_round, lanes, larger, vertex_round
from pdrsim.agents.probe import edge_probe
from pdrsim.agents.signals import Criteria, combine, conclude, tally
from pdrsim.agents.state import HALTED, LOGGED, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED, gather_imbalance, report_imbalance
from pdrsim.kernels.distances import Search, measure
from pdrsim.kernels.trees import Pairs, Slab, Trees, Vertices, add_loads, carry_errors, find_error
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real


@cuda.jit
def update_edges(graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    """Each edge moves flow wherever the drop in height beats its congestion."""
    rows = scratch[my_place()[0]]
    for link in my_agents(len(graph.tail), state):
        if takes_part(link, graph, state, constants):
            edge_round(link, graph, state, constants, rows)
        else:
            stand_still(link, graph, state, constants)


@cuda.jit
def update_vertices(graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    """Each vertex adds up its edges' flows, and turns the imbalance into a height."""
    rows = scratch[my_place()[0]]
    for vertex in my_agents(constants.vertices, state):
        imbalance = rows[GATHERED]
        gather_imbalance(vertex, graph, state, imbalance)
        report_imbalance(vertex, graph, state, constants, rows)
        if constants.acting:
            vertex_round(vertex, graph, state, constants, rows)
        if constants.observing:
            copy(imbalance, state.imbalance[vertex])


@cuda.jit
def signals(
    state: State, criteria: Criteria, parts: Array, totals: Array, log: Array, concluding: bool
) -> None:
    """One block adds up the agents' reports, and ends the round."""
    if len(parts) > 1 and lanes()[0]:  # One lane is enough, and no other may read the clock.
        return
    if state.clock[HALTED] and concluding:
        return
    if len(parts) == 1:
        tally(state, criteria, totals, 0, 1)
    else:
        combine(parts, totals)
    if concluding and lanes()[0] == 0 and state.clock[LOGGED] < len(log):
        conclude(totals, criteria, state.clock, log)


@cuda.jit
def reset_edges(graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    for link in my_agents(len(graph.tail), state):
        edge_reset(link, graph, state, constants)


@cuda.jit
def probe_edges(graph: Graph, state: State, constants: Constants, scratch: Array) -> None:
    for link in my_agents(len(graph.tail), state):
        edge_probe(link, graph, state, constants, scratch[my_place()[0]])


@cuda.jit
def tally_parts(state: State, criteria: Criteria, parts: Array) -> None:
    """On a large network, each block first adds up a part of the reports."""
    part, count = my_place()
    tally(state, criteria, parts[part], part, count)


# The proofs.


@cuda.jit
def find_errors(count: int, slab: Slab, vertices: Vertices) -> None:
    for index in my_share(count):
        find_error(index, slab, vertices)


@cuda.jit
def sum_subtrees(count: int, slab: Slab, trees: Trees, chunk_width: int) -> None:
    for chunk in my_share(count):
        carry_errors(chunk, slab, trees, chunk_width)


@cuda.jit
def find_loads(count: int, slab: Slab, trees: Trees, pairs: Pairs) -> None:
    for pair in my_share(count):
        add_loads(pair, slab, trees, pairs)


@cuda.jit
def find_distances(count: int, search: Search, scratch: Array) -> None:
    for chunk in my_share(count):
        measure(chunk, search, scratch[my_place()[0]])


# Copies.


@cuda.jit
def copy_rows(
    array: Array, offset: int, rows: Array, columns: Array, packed: Array, outwards: bool
) -> None:
    first, step = thread_place()
    width = packed.shape[1]
    for index in range(first, len(rows) * width, step):
        row, column = index // width, index % width
        if outwards:
            packed[row, column] = array[offset + rows[row], columns[column]]
        else:
            array[offset + rows[row], columns[column]] = packed[row, column]


@cuda.jit
def clear(array: Array) -> None:
    first, step = thread_place()
    width = array.shape[1]
    for index in range(first, len(array) * width, step):
        array[index // width, index % width] = 0


# How threads share the work. Either each has agents of its own, or a block shares each agent.


def my_agents(count: int, state: State) -> range:
    """Rounds that were queued past a stop have none."""
    return my_share(0 if state.clock[HALTED] else count)


def my_share(count: int) -> range:
    first, step = my_place()
    return range(first, count, step)


def my_place() -> tuple[Any, Any]:
    """This thread's place among all that are launched, and their number. Or else its block's."""
    return thread_place()


def thread_place() -> tuple[Any, Any]:
    width = np.int64(cuda.blockDim.x)
    return cuda.blockIdx.x * width + cuda.threadIdx.x, cuda.gridDim.x * width


def summand() -> None:
    """Bound to the Numba type of the values that lanes combine."""


def across_block(value: Real, adding: bool) -> Real:
    """Combine the lanes' values in a fixed tree, through shared memory."""
    shared = cuda.shared.array(0, summand)  # The launch gives its size.
    lane, width = lanes()
    shared[lane] = value
    cuda.syncthreads()
    while width > 1:
        width //= 2
        if lane < width:
            mine, other = shared[lane], shared[lane + width]
            shared[lane] = mine + other if adding else larger(mine, other)
        cuda.syncthreads()
    value = shared[0]
    cuda.syncthreads()
    return value


BLOCK_PORTS: dict[Any, Any] = {
    my_place: lambda: (np.int64(cuda.blockIdx.x), np.int64(cuda.gridDim.x)),
    ports.lanes: lambda: (np.int64(cuda.threadIdx.x), np.int64(cuda.blockDim.x)),
    ports.barrier: lambda: cuda.syncthreads(),
    ports.total: lambda value: across_block(value, True),
    ports.largest: lambda value: across_block(value, False),
}
