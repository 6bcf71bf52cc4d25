"""The cost of one round: against memory bandwidth, by function, and by size."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import click
import numpy as np
from numba import njit, prange

import pdrsim
from benchmarks.harness import (
    TINY,
    heading,
    in_turn,
    instance,
    isolated,
    peak_megabytes,
    row,
    seconds,
)


@njit(parallel=True, cache=True)
def _stream(a, b, c):
    for index in prange(len(a)):
        a[index] = a[index] * c + b[index]


def _streamer(values: int, passes: int) -> Any:
    """The yardstick: a = a × c + b over two arrays of the flow's size."""
    a, b, c = np.ones(values, np.float32), np.ones(values, np.float32), np.float32(0.5)
    return lambda: [_stream(a, b, c) for _ in range(passes)]


def streaming_passes(name: str) -> tuple[float, float, float, int]:
    """Seconds for a wave round, an accelerated one and a streaming pass, and the flow's size."""
    simulations = [
        pdrsim.Simulation(instance(name, backend="cpu", rule=rule))
        for rule in ("wave", "accelerated")
    ]
    values = len(simulations[0].edge_ends) * len(simulations[0].commodity_names)
    batch = 4
    actions = [*(partial(s.step, batch) for s in simulations), _streamer(values, batch)]
    wave, older, stream = in_turn([partial(seconds, action) for action in actions], 31)
    return wave / batch, older / batch, stream / batch, values


@click.command()
@click.argument("networks", nargs=-1)
def rounds(networks: tuple[str, ...]) -> None:
    """A round, in streaming passes over the flow."""
    heading("Network", "Flow values", "wave ms", "Passes", "accelerated ms", "Passes", "÷ wave")
    for name in networks or ("Cgd15", "Cpl1000", "Cpl2500"):
        wave, older, stream, values = streaming_passes(name)
        row(name, values, 1e3 * wave, wave / stream, 1e3 * older, older / stream, older / wave)


def polynomial(imbalance: float, degree: float) -> float:
    x = imbalance / degree
    return x + x**3


def quadratic(overload: float, capacity: float) -> float:
    return overload * overload


@click.command()
def functions() -> None:
    """A round under a user's functions, with z, beside a linear round, on Cpl1000."""
    models = {
        "linear": {},
        "congestion o²": {"congestion": quadratic},
        "height x + x³": {"height": polynomial},
        "height x + tanh x": {"height": lambda x, degree: x / degree + math.tanh(x / degree)},
    }
    heading("Model", "Round ms", "÷ linear")
    simulations = [pdrsim.Simulation(instance("Cpl1000", model=model)) for model in models.values()]
    times = in_turn([partial(seconds, partial(each.step, 20)) for each in simulations], 15)
    for label, spent in zip(models, times, strict=True):
        row(label, 50 * spent, spent / times[0])


def _sized(scenario: dict[str, Any]) -> Iterator[Any]:
    pdrsim.Simulation(TINY).step()
    yield (idle := peak_megabytes())
    simulation = pdrsim.Simulation(scenario)
    (spent,) = in_turn([partial(seconds, partial(simulation.step, 2))], 5)
    yield len(simulation.edge_ends) * len(simulation.commodity_names), spent / 2, idle


@click.command()
def scaling() -> None:
    """Time and memory of a round, from 5 million to 500 million flow values."""
    scenarios = {
        f"grid {side} × {side}": {
            "network": {"generator": {"name": "grid", "rows": side, "columns": side}},
            "demands": {"generator": {"name": "random", "count": 12 * side * side}},
        }
        for side in (33, 45, 60, 80, 107)
    }
    heading("Network", "Flow values", "Round ms", "ns per value", "Peak MB", "Bytes per value")
    for name, scenario in {**scenarios, "Cgd15, unmerged": instance("Cgd15", merge="none")}.items():
        (values, spent, idle), memory = isolated(_sized, scenario)
        row(name, values, 1e3 * spent, 1e9 * spent / values, memory, 1e6 * (memory - idle) / values)
