"""Where everything stands in a trajectory file. docs/trajectory.md is the specification."""

import json
import zlib
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from pdrsim.problem.demands import Demands
from pdrsim.problem.events import EVENT_KINDS, Event
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.rules.definition import Memory
from pdrsim.scenario.settings import Experiment, Scenario
from pdrsim.support.arrays import Array
from pdrsim.version import VERSION

FORMAT, FORMAT_VERSION = "pdrsim trajectory", 1

FLOW, HEIGHT, LOAD, CONGESTION = (
    f"frames/{name}" for name in ("flow", "height", "load", "congestion")
)
HELPER_FLOW, MEMORY, EDGE_STATE = "state/helper_flow", "state/memory", "state/edges"
BLANK, OMITTED = 0xFFFFFFFF, -1  # The checksums of a part that is all zero, and of one left out.
# The columns of a commit: how many of each thing a reader may trust.
COMMITTED = ("rounds/objective", "frames/round", "events", "summary")
PROOF = {
    "proof/prices": "f8",
    "proof/load": "f8",
    "proof/routing_start": "i8",
    "proof/routing_edge": "i4",
    "proof/routing_amount": "f8",
}


def frame_shapes(experiment: Experiment) -> dict[str, tuple[int, ...]]:
    """The parts of a stored frame, in the order of its checksums."""
    network, commodities = experiment.problem.network, experiment.problem.demands.commodity_count
    edges, all_edges = network.edge_count, Expansion(network).edge_count
    remembered = 0 if experiment.dynamics.rule.memory is Memory.NONE else all_edges
    return {
        FLOW: (edges, commodities),
        HEIGHT: (network.vertex_count, commodities),
        LOAD: (edges,),
        CONGESTION: (edges,),
        HELPER_FLOW: (all_edges - edges, commodities),
        MEMORY: (remembered, commodities),
        EDGE_STATE: (3, all_edges),
    }


def frame_size(experiment: Experiment) -> int:
    values = sum(int(np.prod(shape)) for shape in frame_shapes(experiment).values())
    return values * np.dtype(experiment.dynamics.precision).itemsize


def checksum(arrays: Iterable[Array], running: int = BLANK) -> int:
    """CRC-32 from a start value that leading zeros do not change, so that they can be skipped."""
    for array in arrays:
        if running != BLANK or not is_blank(array):
            running = zlib.crc32(_bytes(array).data, running)
    return running


def is_blank(array: Array) -> bool:
    return not _bytes(array).max(initial=0)


def _bytes(array: Array) -> Array:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def problem_arrays(problem: Problem) -> dict[str, Array]:
    network, demands = problem.network, problem.demands
    return {
        "tails": network.tails,
        "heads": network.heads,
        "capacities": problem.rated,
        "failed": problem.failed,
        "zones": network.zones,
        "sources": demands.sources,
        "targets": demands.targets,
        "amounts": demands.amounts,
    }


def settings_of(scenario: Scenario) -> dict[str, Any]:
    problem, record = scenario.experiment.problem, scenario.record
    return {
        "name": scenario.name,
        "written_by": VERSION,
        "links": problem.network.links,
        "merge": problem.demands.merge,
        "scale": problem.scale,
        **scenario.experiment.dynamics.describe(),
        "start": getattr(scenario.start, "name", scenario.start or "zero"),
        "stop": asdict(scenario.stop),
        "record": record and {"every": record.every or "auto", "budget": record.budget},
        "checksum": checksum(problem_arrays(problem).values()),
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
    )
    ends = [group[name][:] for name in ("sources", "targets")]
    for vertices in (network.tails, network.heads, *ends):
        if len(vertices) and not 0 <= vertices.min() <= vertices.max() < network.vertex_count:
            raise ValueError("a vertex number is out of range")
    demands = Demands(ends[0], ends[1], group["amounts"][:], settings["merge"])
    return Problem(
        network, demands, float(settings["scale"]), network.capacities, group["failed"][:]
    )


def event_rows(events: Iterable[Event]) -> Array:
    rows = [[e.round, EVENT_KINDS.index(e.kind), *(*e.edges, -1, -1)[:2], e.value] for e in events]
    return np.array(rows, float).reshape(-1, 5)


def read_events(rows: Array) -> tuple[Event, ...]:
    return tuple(
        Event(int(round), EVENT_KINDS[int(kind)], tuple(int(e) for e in edges if e >= 0), value)
        for round, kind, *edges, value in rows.tolist()
    )


def as_bytes(data: Any) -> Array:
    return np.frombuffer(json.dumps(data).encode(), np.uint8)
