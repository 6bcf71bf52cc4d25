"""Check a GPU against the CPU, and measure a round against the device's own copy bandwidth."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pdrsim.engine.gpu import free_device_memory
from pdrsim.scenario.load import Given
from pdrsim.simulation.interactive import Simulation

ROUNDS = 12  # Few enough that rounding cannot tip a restart one way or the other.
TOLERANCE = {"float32": 1e-3, "float64": 1e-9}  # As a share of the largest value.
TIMED_ROUNDS, REPEATS = 32, 5
MOST_VALUES = 200_000_000  # Far more than a device's cache holds.
CASES: dict[str, dict[str, Any]] = {
    "the default rule": {},
    "few commodities": {"demands.generator.count": 9, "demands.scale": 60},
    "float64": {"precision": "float64"},
    "hard capacity": {"model.capacity": "hard"},
    "other functions": {"model": {"height": "asinh", "congestion": "bpr"}},
    "unreliable messages": {"messages": {"delay": 3, "loss": 0.3, "sleep": 0.3}},
    "least cost": {"goal": "cheapest"},
    "equilibrium": {"goal": "equilibrium"},
}


def _grid(side: int, demands: int, merge: str) -> dict[str, Any]:
    generator = {"name": "grid", "rows": side, "columns": side, "capacity": [8, 16]}
    return {
        "network": {"generator": generator},
        "demands": {"generator": {"name": "random", "count": demands}, "merge": merge},
    }


def agreements(scenario: Given | None) -> Iterator[tuple[str, float, bool]]:
    """Of the user's scenario, or else of a congested grid under each kind of kernel."""
    free_device_memory(0, True)
    if scenario is not None:
        yield _compare(str(scenario), scenario, {})
        return
    for case, keys in CASES.items():
        yield _compare(case, _grid(7, 700, "none"), keys)


def _compare(case: str, scenario: Given, keys: dict[str, Any]) -> tuple[str, float, bool]:
    gpu, cpu = (Simulation(scenario, set={**keys, "backend": name}) for name in ("cuda", "cpu"))
    gpu.step(ROUNDS)
    cpu.step(ROUNDS)
    differences = []
    for field in ("flow", "height", "load"):
        found, expected = getattr(gpu, field), getattr(cpu, field)
        differences.append(np.abs(found - expected).max() / (np.abs(expected).max() or 1))
    difference = float(np.max(differences))
    return case, difference, difference <= TOLERANCE[expected.dtype.name]


def speed(scenario: Given | None) -> tuple[int, float, float]:
    """The bytes of flow, the seconds of a round, and those of copying as much on the device."""
    values = min(MOST_VALUES, free_device_memory(0, True) / 32)
    from pdrsim.engine.cuda import copier

    side = int(math.sqrt(math.sqrt(values / 4)))  # A grid has 4 side² edges and side² origins.
    simulation = Simulation(scenario or _grid(side, 8 * side**2, "origin"), set={"backend": "cuda"})
    flow = simulation._stepper.engine.arrays.on_device("flow")
    size = flow.size * flow.dtype.itemsize
    rounds = _median_seconds(lambda: simulation.step(TIMED_ROUNDS))
    copies = _median_seconds(copier(size, TIMED_ROUNDS))
    return size, rounds / TIMED_ROUNDS, copies / TIMED_ROUNDS


def _median_seconds(action: Callable[[], None]) -> float:
    times = []
    for _ in range(1 + REPEATS):  # The first compiles, and records a graph.
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])
