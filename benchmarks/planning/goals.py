"""The goals that seek an optimum, beside HiGHS and AequilibraE."""

import csv
import statistics
from collections.abc import Iterator
from typing import Any

import click
import numpy as np

import pdrsim
from benchmarks.harness import (
    data_folder,
    heading,
    instance,
    isolated,
    problem_of,
    row,
    seconds,
    working,
)
from benchmarks.peers import highs

GAP = 1e-4
OVERLOADED = ("Cgd5", "Cgd7", "Cgd10", "Cpl150", "Cpl500", "Barcelona", "ChicagoSketch")


def known(goal: str) -> Iterator[tuple[str, dict[str, Any], float]]:
    """The name, scenario and published optimum of each network."""
    with (data_folder() / "optima.csv").open() as file:
        for line in (line for line in csv.DictReader(file) if line["goal"] == goal):
            name = line["network"].split("/")[1].split(".")[0].removesuffix("_net")
            scenario = instance(name, goal=goal, start="routed")
            scenario["network"] |= {
                key: float(line[key] or 0) for key in ("toll_weight", "distance_weight")
            }
            yield name, scenario, float(line["optimum"])


def _ours(scenario: dict[str, Any], **keys: Any) -> Any:
    first = pdrsim.run(scenario, set=keys)
    return min(
        [first, *(pdrsim.run(scenario, set=keys) for _ in range(2 * (working(first) < 1)))],
        key=working,
    )


@click.command()
@click.argument("networks", nargs=-1)
@click.option("--limit", default=60.0, show_default=True, help="Seconds for each HiGHS method.")
def cheapest(networks: tuple[str, ...], limit: float) -> None:
    """To a gap of 1e-3: the router, the agents on up to 2,000 edges, and HiGHS from 800 edges."""
    ratios = []
    heading(
        "Network",
        "Edges",
        "Router ms",
        "Paths a demand",
        "Agents: rounds",
        "ms",
        "HiGHS ms",
        "÷ router",
    )
    for name, scenario, optimum in known("cheapest"):
        if networks and name not in networks:
            continue
        ours, agents, theirs = _ours(scenario), ("–", "–"), ("–", "–")
        results = [ours]
        if ours.edges <= 2000:
            results.append(zero := pdrsim.run(scenario, set={"start": "zero"}))
            agents = zero.rounds, 1e3 * working(zero)
        for result in results:
            assert result.gap <= 1e-3 and result.cost.lower <= optimum <= result.cost.upper * (
                1 + 1e-4
            )
        if ours.edges >= 800 and limit:
            spent, method, _ = highs.best_time(scenario, limit, "cheapest")
            ratios += [spent / working(ours)] * (method in highs.METHODS)
            theirs = f"{1e3 * spent:,.0f} ({method})", spent / working(ours)
        paths = len(ours.path_table()["amount"]) / ours.demands
        row(name, ours.edges, 1e3 * working(ours), paths, *agents, *theirs)
    _say_mean(ratios)


def _say_mean(ratios: list[float]) -> None:
    if ratios:
        mean = statistics.geometric_mean(ratios)
        click.echo(f"\nHiGHS ÷ router on the {len(ratios)} that it finished: mean {mean:.3g}.")


@click.command()
@click.argument("networks", nargs=-1)
@click.option("--limit", default=60.0, show_default=True, help="Seconds for each HiGHS method.")
@click.option("--agents-limit", default=60.0, show_default=True, help="0 leaves them out.")
def most(networks: tuple[str, ...], limit: float, agents_limit: float) -> None:
    """To a gap of 1e-3, at twice the limit: the router, the agents and HiGHS."""
    ratios = []
    heading("Network", "Carried", "Router ms", "Agents: rounds", "ms", "HiGHS ms", "÷ router")
    for name in networks or OVERLOADED:
        scale = 2 * pdrsim.margin(instance(name)).bounds.lower
        scenario = instance(name, scale, goal="most")
        ours, agents, theirs = _ours(scenario, start="routed"), ("–", "–"), ("–", "–")
        assert ours.verdict == "optimal" and not ours.rounds
        if agents_limit:
            zero = _ours(scenario, **{"stop.max_seconds": agents_limit})
            assert zero.carried is None or zero.carried.lower <= ours.carried.upper * (1 + 1e-9)
            agents = _rounds_to_gap(zero), 1e3 * working(zero)
        if limit:
            spent, method, _ = highs.best_time(scenario, limit, "most")
            ratios += [spent / working(ours)] * (method in highs.METHODS)
            theirs = f"{1e3 * spent:,.0f} ({method})", spent / working(ours)
        row(name, f"{ours.carried.lower / ours.asked:.1%}", 1e3 * working(ours), *agents, *theirs)
    _say_mean(ratios)


def _rounds_to_gap(summary: Any) -> str:
    short = summary.stopped != "verdict"
    return f"{summary.rounds:,}" + (
        f", stopped at a gap of {summary.gap or 1:.1e}" if short else ""
    )


def _aequilibrae(scenario: dict[str, Any], method: str) -> Iterator[Any]:
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    problem = problem_of(scenario)
    network, demands = problem.network, problem.demands
    ids, (cost, free_flow, b, power) = np.array(network.vertex_names, int), network.cost_terms
    # Its delay has no fixed part, so the tolls are folded into the time and b. It needs power ≥ 1.
    time = np.maximum(cost, 1e-6) + np.where(power == 0, free_flow * b, 0)
    b = np.where(power == 0, 0, free_flow * b / time)
    graph = Graph()
    graph.network = pd.DataFrame(
        {
            **{"link_id": np.arange(len(cost)) + 1, "direction": 1},
            **{"a_node": ids[network.tails], "b_node": ids[network.heads]},
            **{"time": time, "capacity": network.capacities, "b": b, "power": np.maximum(power, 1)},
        }
    )
    zones = np.unique(
        ids[np.concatenate([demands.sources, demands.targets, np.flatnonzero(network.zones)])]
    )
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(bool(network.zones.any()))
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[...] = zones, 0
    origins, destinations = (
        np.searchsorted(zones, ids[end]) for end in (demands.sources, demands.targets)
    )
    matrix.matrices[origins, destinations, 0] = problem.amounts
    matrix.computational_view(["trips"])
    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("cars", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm(method)
    assignment.max_iter, assignment.rgap_target = 5000, GAP
    yield
    yield seconds(assignment.execute), assignment.assignment.iter


@click.command()
def equilibrium() -> None:
    """To a gap of 1e-4, on all cores. It needs: pip install aequilibrae"""
    heading("Network", "Router ms", "to 1e-6", "Agents: rounds", "ms", "AequilibraE ms", "÷ router")
    for name, scenario, optimum in known("equilibrium"):
        ours, fine = (_ours(scenario, **{"stop.gap": gap}) for gap in (GAP, 1e-6))
        assert fine.cost.lower <= optimum * (1 + 1e-9) and optimum <= fine.cost.upper * (1 + 1e-9)
        zero = pdrsim.run(scenario, set={"start": "zero", "stop.max_rounds": 3000})
        best = (60.0, 0, "stopped")
        for method in ("bfw", "bfw", "cfw", "fw"):
            found, _ = isolated(_aequilibrae, scenario, method, limit=best[0])
            best = min(best, (*found, method)) if found else best
        theirs = f"{1e3 * best[0]:,.0f} ({best[2]}, {best[1]} iterations)"
        row(
            name,
            1e3 * working(ours),
            1e3 * working(fine),
            _rounds_to_gap(zero),
            1e3 * working(zero),
            theirs,
            best[0] / working(ours),
        )
