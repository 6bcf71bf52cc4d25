"""The twin of cuda.py. Each thread takes whole agents, and vectorises across their commodities."""

from typing import NamedTuple

import numpy as np
from numba import njit

from pdrsim.agents.edge import copy, edge_reset, stand_still, takes_part
from pdrsim.agents.ports import directions, edge_round, vertex_round
from pdrsim.agents.probe import edge_probe
from pdrsim.agents.signals import OBJECTIVE, Criteria, conclude, tally
from pdrsim.agents.state import HALTED, Constants, Graph, State
from pdrsim.agents.vertex import GATHERED, gather_imbalance, report_imbalance
from pdrsim.compiler.threads import on_threads
from pdrsim.compiler.vectors import PREFETCH_HELPS, prefetch_row
from pdrsim.kernels.distances import Search, measure
from pdrsim.kernels.trees import Pairs, Slab, Trees, Vertices, add_loads, carry_errors, find_error
from pdrsim.support.arrays import Array


@njit
def update_edges(
    links: Array, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    for link in links:
        if PREFETCH_HELPS and directions() == 2:  # Rules with a flow for each edge lose by it.
            prefetch_row(state.flow[link])
        if takes_part(link, graph, state, constants):
            edge_round(link, graph, state, constants, scratch)
        else:
            stand_still(link, graph, state, constants)


@njit
def update_vertices(
    vertices: Array, graph: Graph, state: State, constants: Constants, scratch: Array
) -> None:
    for vertex in vertices:
        gather_imbalance(vertex, graph, state, scratch[GATHERED])
        report_imbalance(vertex, graph, state, constants, scratch)
        if constants.acting:
            vertex_round(vertex, graph, state, constants, scratch)
        if constants.observing:
            copy(scratch[GATHERED], state.imbalance[vertex])


class Schedule(NamedTuple):
    """Step s gives a kernel, by its place in KERNELS, the agents from start[s] up to start[s + 1].

    In each stage, thread t takes the steps from bounds[stage, t] up to bounds[stage, t + 1].
    """

    kernel: Array
    start: Array
    agents: Array
    bounds: Array


KERNELS = "update_edges", "update_vertices", "reset_edges", "probe_edges"
UPDATE_EDGES, UPDATE_VERTICES, RESET_EDGES, PROBE_EDGES = range(len(KERNELS))


def take_steps(
    thread: int,
    stage: int,
    schedule: Schedule,
    graph: Graph,
    states: tuple[State, State],
    constants: Constants,
    scratch: tuple[Array, int],
) -> None:
    (now, later), rows = states, scratch[0][thread, : scratch[1]]
    for step in range(schedule.bounds[stage, thread], schedule.bounds[stage, thread + 1]):
        kernel = schedule.kernel[step]
        agents = schedule.agents[schedule.start[step] : schedule.start[step + 1]]
        if kernel == UPDATE_EDGES:
            update_edges(agents, graph, now, constants, rows)
        elif kernel == UPDATE_VERTICES:
            update_vertices(agents, graph, later, constants, rows)
        else:
            for agent in agents:
                if kernel == RESET_EDGES:
                    edge_reset(agent, graph, later, constants)
                else:
                    edge_probe(agent, graph, later, constants, rows)


@njit
def run_rounds(
    schedule: Schedule,
    graph: Graph,
    states: tuple[State, State],
    constants: Constants,
    scratch: tuple[Array, int],
    criteria: Criteria,
    totals: Array,
    log: Array,
) -> None:
    """Go through the schedule once for each row of the log, or once if there is no log.

    It is the only entry from Python, because each further one would add a second of compiling.
    """
    for round in range(max(len(log), 1)):
        now, later, sound = states[round % 2], states[1 - round % 2], True
        for stage in range(len(schedule.bounds)):
            work = stage, schedule, graph, (now, later), constants, scratch
            sound &= on_threads(take_steps, len(scratch[0]), work)
        tally(later, criteria, totals, 0, 1)
        if not sound:  # A user's function raised.
            totals[OBJECTIVE] = np.nan
        if len(log):
            conclude(totals, criteria, later.clock, log)
            if later.clock[HALTED]:
                break


# The proofs. Each is called for every thread, with the number of threads and of items.


def my_share(thread: int, threads: int, count: int) -> range:
    return range(thread * count // threads, (thread + 1) * count // threads)


@njit
def find_errors(thread: int, threads: int, count: int, slab: Slab, vertices: Vertices) -> None:
    for index in my_share(thread, threads, count):
        find_error(index, slab, vertices)


@njit
def sum_subtrees(
    thread: int, threads: int, count: int, slab: Slab, trees: Trees, chunk_width: int
) -> None:
    for chunk in my_share(thread, threads, count):
        carry_errors(chunk, slab, trees, chunk_width)


@njit
def find_loads(
    thread: int, threads: int, count: int, slab: Slab, trees: Trees, pairs: Pairs
) -> None:
    for pair in my_share(thread, threads, count):
        add_loads(pair, slab, trees, pairs)


@njit
def find_distances(thread: int, threads: int, count: int, search: Search, scratch: Array) -> None:
    for chunk in range(thread, count, threads):
        measure(chunk, search, scratch[thread])
