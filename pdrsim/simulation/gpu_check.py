"""Check a GPU against the CPU, and measure a round against the device's own copy bandwidth."""

import math
import platform
import statistics
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from pdrsim.agents.agent import Edge, Vertex
from pdrsim.agents.declaration import Row
from pdrsim.engine.choice import state_bytes
from pdrsim.engine.gpu import describe_device, driver_errors, free_device_memory
from pdrsim.inputs.scenario.reader import Given
from pdrsim.proofs import verify
from pdrsim.proofs.prices import Contraction
from pdrsim.proofs.prover import Prover
from pdrsim.proofs.tree_routing import origin_flows
from pdrsim.rules.catalogue import ESO, GDM
from pdrsim.rules.rule import Rule
from pdrsim.simulation.interactive import Simulation
from pdrsim.support.errors import RunError
from pdrsim.version import VERSION

FIELDS = ("flow", "height", "load", "congestion", "objective", "residual")
PROOF_TOLERANCE = 1e-9  # The proofs are in float64, and start from the device's own flow.
ROUNDS = 12  # Few enough that rounding cannot tip a restart one way or the other.
TOLERANCE = {"float32": 1e-3, "float64": 1e-9}  # As a share of the largest value.
TIMED_ROUNDS, REPEATS = 32, 5
CASES_GRID = 7, 700  # Its side, and enough demands to fill the widest block of threads.
MOST_VALUES = 200_000_000  # Far more than a device's cache holds.


class Smoothing(Vertex):
    """This and Gliding stand for a user's classes, with state, a parameter and a loop over rows."""

    mean: Row

    def step(self) -> None:
        for k in self.commodities:
            self.mean[k] = (self.mean[k] + 3 * self.height[k]) / 4


class Gliding(Edge):
    rate: float = 0.4

    def step(self) -> None:
        means, signs = (self.tail.mean, self.head.mean), (1.0, -1.0)
        for k in self.commodities:
            for end in range(2):
                self.flow[k] += self.rate * signs[end] * means[end][k]


CASES: dict[str, dict[str, Any]] = {
    "the default rule": {},
    "few commodities": {"demands.generator.count": 9, "demands.scale": 60},
    "many edges": {
        "network.generator.rows": 70,
        "network.generator.columns": 70,
        "demands.generator.count": 20,
        "demands.scale": 60,
    },
    "float64": {"precision": "float64"},
    "hard capacity": {"model.capacity": "hard"},
    "other functions": {"model": {"height": "asinh", "congestion": "bpr"}},
    "unreliable messages": {"messages": {"delay": 3, "loss": 0.3, "sleep": 0.3}},
    "least cost": {"goal": "cheapest"},
    "equilibrium": {"goal": "equilibrium"},
    "the most that fits": {"goal": "most"},
    **{f"the paper's rule {rule.name}": {"rule": rule.name} for rule in (ESO, GDM)},
    "a user's classes": {"rule": Rule(vertex=Smoothing, edge=Gliding)},
}


def _grid(side: int, demands: int, merge: str) -> dict[str, Any]:
    generator = {"name": "grid", "rows": side, "columns": side, "capacity": [8, 16]}
    return {
        "network": {"generator": generator},
        "demands": {"generator": {"name": "random", "count": demands}, "merge": merge},
    }


def _roads() -> dict[str, Any]:
    """A one-way ring with chords, sources that feed it, sinks, a dead end and a bottleneck."""
    ring = [[v, (v + 1) % 8, 1 if v == 3 else 9] for v in range(8)]
    chords = [[0, 5, 1], [5, 0, 2], [6, 2, 4]]
    feeders = [[f"in {v}", (v + step) % 8, 5] for v in range(8) for step in (0, 3)]
    drains = [[(v + step) % 8, f"out {v}", 5] for v in range(3) for step in (0, 4)]
    demands = [[f"in {a}", f"out {b}", 1 + (a + b) % 3] for a in range(8) for b in range(3)]
    return {
        "network": {"edges": [*ring, *chords, *feeders, *drains, [1, "dead end", 3]]},
        "demands": {"list": demands, "merge": "none"},
        "events": [{"round": 1, "fail": [6, 2]}],
    }


class Agreement(NamedTuple):
    """The gaps are the largest differences, each as a share of the largest value."""

    case: str
    rounds_gap: float
    proofs_gap: float
    agrees: bool


def agreements(scenario: Given | None) -> Iterator[Agreement]:
    """Check the user's scenario, or else a congested grid under each kind of kernel.

    A road network follows, on which every kernel of the proofs has work to do.
    """
    free_device_memory(0, True)
    if scenario is not None:
        yield _compare(str(scenario), scenario, {})
    else:
        for case, keys in CASES.items():
            yield _compare(case, _grid(*CASES_GRID, "none"), keys)
    yield _compare("one-way streets and an event", _roads(), {})


@np.errstate(all="ignore")
def _gap(found: Any, expected: Any) -> float:
    if np.array_equal(found, expected):
        return 0.0
    gap = float(np.abs(found - expected).max() / (np.abs(expected).max() or 1))
    return math.inf if math.isnan(gap) else gap


def _compare(case: str, scenario: Given, keys: dict[str, Any]) -> Agreement:
    cpu = Simulation(scenario, set={**keys, "backend": "cpu"})
    cpu.step(ROUNDS)
    try:
        gpu = Simulation(scenario, set={**keys, "backend": "cuda"})
        gpu.step(ROUNDS)
    except RunError as error:  # A wrong value may well pass for a rule that has diverged.
        if "not finite" not in str(error):
            raise
        return Agreement(case, math.inf, math.inf, False)
    rounds = max(_gap(getattr(gpu, field), getattr(cpu, field)) for field in FIELDS)
    proofs = max(_proof_gaps(gpu), default=0.0)
    agrees = rounds <= TOLERANCE[cpu.load.dtype.name] and proofs <= PROOF_TOLERANCE
    return Agreement(case, rounds, proofs, agrees)


def _proof_gaps(simulation: Simulation) -> Iterator[float]:
    """Compare the device's two proofs with what `pdrsim verify` makes of the same flow."""
    engine, problem = simulation._stepper.engine, simulation._stepper.problem
    prover = Prover(problem, 0, False)
    if prover.condensation(engine).strands_traffic or not engine.commodities:
        return
    prices = 1 + np.arange(len(prover.graph.capacity)) % 7.0  # Any prices prove some bound.
    pricing = Contraction(prover.graph, engine.device).bound(prices)
    expected = verify.price_bound(problem, pricing.prices[prover.graph.edge_resources])
    yield _gap(pricing.bound, expected)
    found = prover.trees(engine).attempt(np.zeros(problem.network.edge_count), math.inf)
    assert found is not None
    flow = engine.arrays.read("flow", np.arange(engine.expansion.edge_count))
    flows = origin_flows(problem, found[1], lambda columns: flow[:, columns])
    yield _gap(found[0], verify.routed_load(problem, flows, problem.amounts))


def machine() -> dict[str, str]:
    """What a report should say of the device and the software."""
    software = {"pdrsim": VERSION, "Python": platform.python_version()}
    software |= {name: version(name) for name in ("numba", "numpy")}
    listed = ", ".join(f"{name} {release}" for name, release in software.items())
    return {**describe_device(), "Software": listed, "System": platform.platform()}


class Speed(NamedTuple):
    """A round, beside a copy of all the arrays that have a value for each commodity."""

    size: int  # The bytes of those arrays.
    round_seconds: float
    copy_seconds: float

    @property
    def bandwidth(self) -> float:
        """The bytes that a copy reads and writes in a second."""
        return 2 * self.size / self.copy_seconds


def speed(scenario: Given | None) -> Speed:
    values = min(MOST_VALUES, free_device_memory(0, True) / 32)
    side = int(math.sqrt(math.sqrt(values / 4)))  # A grid has 4 side² edges and side² origins.
    simulation = Simulation(scenario or _grid(side, 8 * side**2, "origin"), set={"backend": "cuda"})
    engine = simulation._stepper.engine
    size = state_bytes(engine.region, engine.algorithm, engine.commodities)
    rounds = median_seconds(lambda: simulation.step(TIMED_ROUNDS))
    copied = max(int(min(size, free_device_memory(0, True) / 4)), 1)
    copies = _seconds_to_copy(copied) * size / copied
    return Speed(size, rounds / TIMED_ROUNDS, copies / TIMED_ROUNDS)


@driver_errors()
def _seconds_to_copy(size: int) -> float:
    """The time to copy so many bytes within the device, once for each of the timed rounds."""
    from numba import cuda

    source, target = (cuda.to_device(np.zeros(size, np.uint8)) for _ in range(2))

    def copy() -> None:
        for _ in range(TIMED_ROUNDS):
            target.copy_to_device(source)
        cuda.synchronize()

    return median_seconds(copy)


def median_seconds(action: Callable[[], None]) -> float:
    times = []
    for _ in range(1 + REPEATS):  # The first compiles, and records a graph.
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])
