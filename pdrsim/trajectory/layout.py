"""Where everything stands in a trajectory file. docs/trajectory.md is the specification."""

import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pdrsim.agents.declaration import StatePiece
from pdrsim.agents.signals import SCALARS
from pdrsim.inputs.scenario.settings import Fork, Scenario
from pdrsim.problem.demands import Demands, DemandSeries
from pdrsim.problem.events import EVENT_KINDS, SET, Changes, Event
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.network import LinkDetails, Network
from pdrsim.problem.problem import Problem
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.version import VERSION

FORMAT, FORMAT_VERSION = "pdrsim trajectory", 5
Shapes = dict[str, tuple[int, ...]]

FLOW, HEIGHT, LOAD, CONGESTION = "frames/flow", "frames/height", "frames/load", "frames/congestion"
# The edges' state has a row for each of: the load, the congestion, and whether it has changed.
HELPER_FLOW, EDGE_STATE = "state/helper_flow", "state/edges"
FLOWS = FLOW, HELPER_FLOW
BLANK, OMITTED = 0xFFFFFFFF, -1  # The checksums of a part that is all zero, and of one left out.
OF_CHURN, OF_VERTEX = 1, 2  # In the row of a failure or a restoration, the value says so.
# The columns of a commit: how many of each thing a reader may trust.
COMMITTED = ("rounds/objective", "frames/round", "events", "summary")
PROOF = {
    "proof/prices": "f8",
    "proof/load": "f8",
    "proof/routing_start": "i8",
    "proof/routing_edge": "i4",
    "proof/routing_amount": "f8",
}
METRICS = "rounds/metrics"  # This dataset has a column for each metric that the settings list.
TREES, OUTCOMES = "proof/trees", "outcomes"
SERIES = ("series_amount", "series_demand", "series_start")  # The arrays of its sparse rows.
HISTORY = {LOAD: "history/load", CONGESTION: "history/congestion"}  # By the part of a frame.
# Each dataset of checksums, and what they are of.
SUMMED = {"proof/checksum": tuple(PROOF), "checksum": (TREES, *HISTORY.values())}
# The dataset that labels each kind of axis.
SCALES = {
    "round": "rounds/round",
    "frame": "frames/round",
    "edge": "problem/edge_names",
    "vertex": "problem/vertex_names",
    "commodity": "problem/commodity_names",
}
AXES = {
    FLOW: ("frame", "edge", "commodity"),
    HEIGHT: ("frame", "vertex", "commodity"),
    **dict.fromkeys(HISTORY, ("frame", "edge")),
    **dict.fromkeys(HISTORY.values(), ("round", "edge")),
    **{f"rounds/{name}": ("round",) for name in SCALARS},
    **dict.fromkeys(("proof/prices", "proof/load"), ("edge",)),
}


def part_of(piece: StatePiece) -> str:
    return f"state/{piece.key}"


def array_of(part: str) -> str:
    """The key under which the engine has a part of a frame."""
    return "flow" if part in FLOWS else part.removeprefix("state/")


def common_shapes(expansion: Expansion, commodities: int) -> Shapes:
    """The parts that a frame has under any rule."""
    edges = expansion.network.edge_count
    return {
        FLOW: (edges, commodities),
        HEIGHT: (expansion.network.vertex_count, commodities),
        LOAD: (edges,),
        CONGESTION: (edges,),
        HELPER_FLOW: (expansion.edge_count - edges, commodities),
        EDGE_STATE: (3, expansion.edge_count),
    }


def frame_shapes(problem: Problem, algorithm: Algorithm) -> Shapes:
    """The parts of a stored frame, in the order of its checksums."""
    expansion, commodities = Expansion(problem.network), problem.demands.commodity_count
    shapes, all_edges = common_shapes(expansion, commodities), expansion.edge_count
    for piece in algorithm.state.values():
        columns = piece.shape(commodities)
        if not piece.derived:
            agents = expansion.vertex_count if piece.side == "vertex" else all_edges
            shapes[part_of(piece)] = agents, *columns
        if piece.told and algorithm.messages.history > 1:
            rows = algorithm.messages.row_counts(
                len(algorithm.links(expansion)), expansion.vertex_count
            )
            shapes[f"state/messages/{piece.name}"] = rows[0], *columns
            shapes[f"state/inbox/{piece.name}"] = rows[1], *columns
        if piece.is_port and (messages := algorithm.messages).history > 1:
            shapes[f"state/port_messages/{piece.name}"] = messages.history * all_edges, *columns
            shapes[f"state/port_inbox/{piece.name}"] = all_edges if messages.lossy else 0, *columns
    return shapes


def row_spans(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """A part of a frame is moved in these spans of rows, so that no copy of it is large."""
    return slab_spans(shape[0], math.prod(shape[1:]))


def part_type(name: str, algorithm: Algorithm) -> str:
    """An int is stored as one, and all else in the run's precision."""
    place, _, own = array_of(name).partition("/")
    side = "edge" if place.startswith(("edge", "port")) else "vertex"
    piece = algorithm.state.get(f"{side}/{own}") if name.startswith("state/") else None
    return "int64" if piece and piece.kind == "int" else algorithm.precision


def state_parts(shapes: Iterable[str]) -> list[str]:
    """The parts that the next round depends on."""
    return [name for name in shapes if name not in (HEIGHT, LOAD, CONGESTION)]


def may_be_omitted(name: str, shape: tuple[int, ...]) -> bool:
    """Under a built-in rule, the first frame of a run from zero has no such part, and nor has the
    last of a finished run."""
    return name.startswith("state/") and name not in (*FLOWS, EDGE_STATE) and len(shape) == 2


def checksum(arrays: Iterable[Array], running: int = BLANK) -> int:
    """CRC-32 from a start value that leading zeros do not change, so that they can be skipped."""
    for array in arrays:
        if running != BLANK or not is_blank(array):
            running = zlib.crc32(_bytes(array).data, running)
    return running


def checksum_of_each(arrays: Array) -> list[int]:
    """The `checksum` of each array along the first axis, found more quickly for small ones."""
    return [zlib.crc32(row.data, BLANK) for row in _bytes(arrays).reshape(len(arrays), -1)]


def is_blank(array: Array) -> bool:
    return not _bytes(array).max(initial=0)


def _bytes(array: Array) -> Array:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def problem_arrays(problem: Problem) -> dict[str, Array]:
    network, demands = problem.network, problem.demands
    added = {} if demands.values is None else {"values": demands.values}
    if demands.series:
        table = demands.series.amounts
        sparse = table.data, table.indices.astype("i4", copy=False), table.indptr.astype("i8")
        added |= zip(SERIES, sparse, strict=True)
    return {
        "tails": network.tails,
        "heads": network.heads,
        "capacities": problem.rated,
        "failed": problem.outages,
        "zones": network.zones,
        "sources": demands.sources,
        "targets": demands.targets,
        "amounts": demands.amounts,
        **added,
    }


def labels(problem: Problem) -> dict[str, Sequence[str]]:
    network = problem.network
    found: dict[str, Sequence[str]] = {
        SCALES["vertex"]: network.vertex_names,
        SCALES["edge"]: [" → ".join(ends) for ends in network.edge_ends()],
        SCALES["commodity"]: problem.demands.commodity_names(network.vertex_names),
    }
    if problem.demands.series:
        found["problem/interval_names"] = problem.demands.series.labels
    return found | ({"problem/link_names": network.details.names} if network.details.names else {})


def settings_of(scenario: Scenario) -> dict[str, Any]:
    problem, record = scenario.experiment.problem, scenario.record
    return {
        "name": scenario.name,
        "written_by": VERSION,
        "links": problem.network.links,
        "merge": problem.demands.merge,
        "scale": problem.scale,
        "follows": scenario.follows,
        "first_interval": problem.demands.interval,
        "rounds_per_interval": problem.demands.series and problem.demands.series.rounds,
        **scenario.experiment.algorithm.describe(),
        "goal": scenario.goal.name,
        "churn": (churn := scenario.experiment.churn) and asdict(churn),
        "backend": scenario.backend,
        "start": getattr(scenario.start, "name", scenario.start or "zero"),
        "fork": scenario.start.origin if isinstance(scenario.start, Fork) else None,
        "stop": scenario.stop_settings,
        "assumed": scenario.assumed,
        "changes": [event.changes for event in scenario.experiment.events if event.kind == SET],
        "record": record and {"every": record.every or "auto", "budget": record.budget},
        "checksum": checksum(problem_arrays(problem).values()),
        "cost_checksum": checksum([problem.network.cost_terms]),
    }


def read_problem(group: Any, settings: dict[str, Any]) -> Problem:
    network = Network(
        tuple(group["vertex_names"].asstr()[:]),
        tails=group["tails"][:],
        heads=group["heads"][:],
        capacities=group["capacities"][:],
        links=settings["links"],
        zones=group["zones"][:],
        positions=group["positions"][:],
        costs=group["costs"][:] if "costs" in group else None,
        details=LinkDetails(tuple(group["link_names"].asstr()[:]) if "link_names" in group else ()),
    )
    if network.cost_terms.shape != (4, network.edge_count):
        raise ValueError("the costs do not match the edges")
    ends = [group[name][:] for name in ("sources", "targets")]
    for vertices in (network.tails, network.heads, *ends):
        if len(vertices) and not 0 <= vertices.min() <= vertices.max() < network.vertex_count:
            raise ValueError("a vertex number is out of range")
    values = group["values"][:] if "values" in group else None
    demands = Demands(ends[0], ends[1], group["amounts"][:], settings["merge"], values)
    if SERIES[0] in group:
        from scipy.sparse import csr_array

        names = tuple(group["interval_names"].asstr()[:])
        table = csr_array(tuple(group[name][:] for name in SERIES), (len(names), len(demands)))
        table.check_format()
        series = DemandSeries(names, table, settings["rounds_per_interval"])
        demands = replace(demands, series=series, interval=settings["first_interval"])
    outages = group["failed"][:].astype(np.uint8)
    return Problem(network, demands, float(settings["scale"]), network.capacities, outages)


def event_rows(events: Iterable[Event]) -> Array:
    def row(event: Event) -> tuple[float, ...]:
        if event.kind == "demand":
            return event.demand, -1, event.value
        if event.vertex >= 0:
            return event.vertex, -1, OF_VERTEX
        return *(*event.edges, -1, -1)[:2], OF_CHURN if event.by_churn else event.value

    rows = [[event.round, EVENT_KINDS.index(event.kind), *row(event)] for event in events]
    return np.array(rows, float).reshape(-1, 5)


def read_events(rows: Array, changes: Sequence[Changes]) -> tuple[Event, ...]:
    """`changes` has those of each `set` event, in their order."""
    later = list(reversed(changes))

    def event(round: float, kind: float, first: float, second: float, value: float) -> Event:
        name, edges = EVENT_KINDS[int(kind)], tuple(int(e) for e in (first, second) if e >= 0)
        if name == SET:
            return Event(int(round), name, changes=later.pop())
        if name == "demand":
            return Event(int(round), name, (), value, int(first))
        if name not in ("fail", "restore"):
            return Event(int(round), name, edges, value)
        if value == OF_VERTEX:
            return Event(int(round), name, vertex=int(first))
        return Event(int(round), name, edges, by_churn=value == OF_CHURN)

    return tuple(event(*row) for row in sorted(rows.tolist(), key=lambda row: row[0]))
