"""The twin of cuda.py. Each thread takes whole agents, and vectorises across their commodities.

Each rule has its own compiled form of the agents' kernels. `run_rounds` is compiled only once,
and calls them by their addresses.
"""

from typing import NamedTuple

from pdrsim.agents.edge import Edges
from pdrsim.agents.signals import HALTED, ReportCopies, Signals
from pdrsim.agents.vertex import Vertices
from pdrsim.compiler.calls import fault_of_call_at
from pdrsim.compiler.threads import on_threads
from pdrsim.compiler.vectors import (
    PREFETCH_HELPS,
    prefetch_row,
    prefetch_values,
    use_widest_vectors,
)
from pdrsim.engine.kernels.distances import PathSearch, measure
from pdrsim.engine.kernels.trees import (
    WITHIN,
    Components,
    FlowSlab,
    Incidence,
    Loads,
    Tree,
    Walk,
    add_loads,
    copy_flow,
    find_error,
    walk_downstream,
    walk_to_root,
    walk_upstream,
)
from pdrsim.rules.probe import Probes
from pdrsim.support.arrays import Array

# A loop prefetches the item AHEAD places on, if rows have at least SHORTEST_HINTED values.
AHEAD, SHORTEST_HINTED = 2, 64


def update_edges(edges: Edges, thread: int, links: Array) -> None:
    """Each edge moves flow wherever the drop in height beats its congestion."""
    use_widest_vectors()
    for link in links:
        edge = edges.at(thread, link)
        if len(edge.flow) >= SHORTEST_HINTED:
            prefetch_messages(edges, thread, min(link + AHEAD, edges.count - 1))
        if PREFETCH_HELPS and edge.two_way:  # Prefetching slows rules with one-way edges.
            prefetch_row(edge.flow)
        if edge.takes_part():
            edge.step()
        else:
            edge.stand_still()


def prefetch_messages(edges: Edges, thread: int, link: int) -> None:
    """Prefetch the scalars at the end of a link's two messages, because it reads them first."""
    at_tail, at_head = edges.without_messages(thread, link).latest_messages()
    prefetch_values(at_tail[-1:])
    prefetch_values(at_head[-1:])


def update_vertices(vertices: Vertices, thread: int, numbers: Array) -> None:
    """Each vertex adds up its edges' flows, and turns the imbalance into a height."""
    use_widest_vectors()
    for number in numbers:
        vertex = vertices.at(thread, number)
        vertex.add_up_imbalance()
        if vertex.takes_part():
            vertex.step()


def reset_edges(edges: Edges, thread: int, links: Array) -> None:
    for link in links:
        edges.without_messages(thread, link).reset()


def probe_edges(probes: Probes, thread: int, edges: Array) -> None:
    use_widest_vectors()
    for edge in edges:
        probes.at(thread, edge).measure()


def send_signals(signals: Signals, thread: int, no_agents: Array) -> None:
    signals.tally(0)
    signals.end_round()


def copy_edge_reports(reports: ReportCopies, thread: int, links: Array) -> None:
    for link in links:
        reports.copy_from_link(link)


def copy_vertex_reports(reports: ReportCopies, thread: int, numbers: Array) -> None:
    for number in numbers:
        reports.copy_from_vertex(number)


# The updates come first, so that a half round's parity is the number of its kernel. The copies are
# in the same order as the updates.
UPDATES, COPIES = ("update_edges", "update_vertices"), ("copy_edge_reports", "copy_vertex_reports")
KERNELS = *UPDATES, "reset_edges", "probe_edges", "send_signals", *COPIES
SEND_SIGNALS, FIRST_COPY = KERNELS.index("send_signals"), KERNELS.index(COPIES[0])


class ThreadSchedule(NamedTuple):
    """Step s gives a kernel, by its place in KERNELS, the agents from start[s] up to start[s + 1].

    In each stage, thread t takes the steps from bounds[stage, t] up to bounds[stage, t + 1].
    """

    kernel: Array
    ahead: Array  # Where rounds overlap, a step belongs to the round this far after the first.
    start: Array
    agents: Array
    bounds: Array
    # If this is set, a thread copies its agents' reports after each step, because their next round
    # would overwrite them before the tally.
    copies_reports: bool = False


def launch(calls: Array, turn: int, kernel: int, thread: int, agents: Array) -> bool:
    """Return False if a user's code has raised an exception.

    `calls` has each kernel's address and header, for each turn or for each round that overlaps.
    """
    address, header = calls[turn, kernel, 0], calls[turn, kernel, 1]
    view = header, 0, 0, 0, 0, 0  # The five row numbers are not set yet.
    return not fault_of_call_at(address, view, thread, agents)


def take_steps(
    thread: int, stage: int, schedule: ThreadSchedule, calls: Array, turn: int, failed: Array
) -> None:
    """`failed` has a flag for each round that is wanted, and the schedule's others are left out.

    After a failure, the thread finishes this stage for the earlier rounds alone.
    """
    wanted = len(failed)
    for step in range(schedule.bounds[stage, thread], schedule.bounds[stage, thread + 1]):
        ahead, kernel = int(schedule.ahead[step]), schedule.kernel[step]
        if ahead >= wanted:
            continue
        agents = schedule.agents[schedule.start[step] : schedule.start[step + 1]]
        if not launch(calls, turn + ahead, kernel, thread, agents):
            failed[ahead], wanted = 1, ahead
        if schedule.copies_reports:
            launch(calls, turn + ahead, FIRST_COPY + kernel, thread, agents)


def run_rounds(
    calls: Array,
    schedule: ThreadSchedule,
    clock: Array,
    failed: Array,
    signalling: bool,
    first_turn: int,
    rounds: int,
) -> None:
    """Run the schedule `rounds` times. Arrays that alternate swap roles after each round."""
    stages, threads = len(schedule.bounds), schedule.bounds.shape[1] - 1
    for round in range(rounds):
        turn = (first_turn + round) % len(calls)
        for stage in range(stages):
            on_threads(take_steps, threads, (stage, schedule, calls, turn, failed))
        if signalling:
            launch(calls, turn, SEND_SIGNALS, 0, schedule.agents)
        if clock[HALTED]:
            break


# The proofs' kernels follow. Every thread calls each, with the numbers of threads and of items.


def my_share(thread: int, threads: int, count: int) -> range:
    return range(thread * count // threads, (thread + 1) * count // threads)


def prefetch_flow(slab: FlowSlab, pair: int) -> None:
    if slab.width >= SHORTEST_HINTED and 0 <= pair < len(slab.rows):
        prefetch_values(slab.flow[slab.rows[pair, 0], slab.first : slab.first + slab.width])


def copy_flows(thread: int, threads: int, count: int, slab: FlowSlab, pairs: Array) -> None:
    for row in my_share(thread, threads, count):
        prefetch_flow(slab, pairs[min(row + AHEAD, count - 1)])
        copy_flow(row, slab, pairs)


def find_errors(
    thread: int, threads: int, count: int, slab: FlowSlab, items: Incidence, errors: Array
) -> None:
    for item in my_share(thread, threads, count):
        ahead = min(item + AHEAD, count - 1)
        for pair in items.pairs[items.start[2 * ahead] : items.start[2 * ahead + 2]]:
            if slab.crossing[pair] == WITHIN:
                prefetch_flow(slab, pair)
        find_error(item, slab, items, errors)


def follow_origins(
    thread: int, threads: int, count: int, slab: FlowSlab, walk: Walk, parts: Components
) -> None:
    for item in my_share(thread, threads, count):
        walk_downstream(item, slab, walk, parts)


def meet_needs(
    thread: int, threads: int, count: int, slab: FlowSlab, walk: Walk, parts: Components
) -> None:
    for item in my_share(thread, threads, count):
        walk_upstream(item, slab, walk, parts)


def sum_subtrees(
    thread: int, threads: int, count: int, slab: FlowSlab, walk: Walk, tree: Tree, notes_lack: bool
) -> None:
    for item in my_share(thread, threads, count):
        walk_to_root(item, slab, walk, tree, notes_lack)


def find_loads(thread: int, threads: int, count: int, slab: FlowSlab, loads: Loads) -> None:
    for pair in my_share(thread, threads, count):
        prefetch_flow(slab, pair + AHEAD)
        add_loads(pair, slab, loads)


def find_distances(
    thread: int, threads: int, count: int, search: PathSearch, tables: Array
) -> None:
    for chunk in range(thread, count, threads):
        measure(search, chunk * tables.shape[2], tables[thread])
