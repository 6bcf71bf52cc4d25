"""Upgrades in whole modules, beside HiGHS on the arc form of the same integer programme."""

from statistics import geometric_mean
from typing import Any

import click
import highspy
import numpy as np

import pdrsim
from benchmarks.harness import heading, instance, problem_of, row, seconds
from benchmarks.peers.highs import program

NETWORKS = ("Cgd1", "Cgd2", "C148", "Cpl30", "Cpl50", "Cgd3", "Cgd4", "Cpl80")
SHARE_OF_LIMIT, GAP = 1.6, 0.01


def with_modules(name: str) -> dict[str, Any]:
    """A module is half the median capacity, and has a seeded price from 1 to 5 on each link."""
    scenario = instance(name)
    network, limit = problem_of(scenario).network, pdrsim.margin(scenario).bounds.lower
    sources, targets = zip(*network.edge_ends(), strict=True)
    prices = np.random.default_rng(0).integers(1, 6, network.edge_count)
    links = {"source": sources, "target": targets, "capacity": network.capacities}
    size = float(np.median(network.capacities)) / 2
    table = {"table": links | {"module_cost": prices}, "module": size, "links": "directed"}
    return instance(name, SHARE_OF_LIMIT * limit) | {"network": table}


def _ours(scenario: dict[str, Any], limit: float) -> tuple[float, float, float]:
    plans = []
    spent = seconds(lambda: plans.append(pdrsim.upgrade(scenario, set={"stop.max_seconds": limit})))
    return spent, plans[0].cost.lower, plans[0].cost.upper


def _highs(scenario: dict[str, Any], limit: float) -> tuple[float, float, float]:
    solver = highspy.Highs()
    solver.silent()
    solver.passModel(program(problem_of(scenario), "modules"))
    solver.setOptionValue("mip_rel_gap", GAP)
    solver.setOptionValue("time_limit", limit)
    spent, found = seconds(solver.run), solver.getInfo()
    return spent, found.mip_dual_bound, found.objective_function_value


@click.command()
@click.argument("networks", nargs=-1)
@click.option("--limit", default=60.0, help="The seconds that each side has for a network.")
@click.option("--no-highs", is_flag=True)
def modules(networks: tuple[str, ...], limit: float, no_highs: bool) -> None:
    """Seconds to prove a plan in whole modules within 1%, at 1.6 times a network's limit."""
    sides, ratios, unfinished = [_ours, *[_highs] * (not no_highs)], [], 0
    _ours(with_modules("C22"), limit)  # This loads the kernels.
    heading("Network", "Edges", "Seconds", "Cost", *["HiGHS: seconds", "Cost"] * (not no_highs))
    for name in networks or NETWORKS:
        scenario, cells = with_modules(name), list[Any]()
        results = [side(scenario, limit) for side in sides]
        finished = [upper * (1 - GAP) <= lower * (1 + 1e-9) for _, lower, upper in results]
        for (spent, lower, upper), is_done in zip(results, finished, strict=True):
            cells += [spent if is_done else f"over {limit:g}", f"{lower:.5g} to {upper:.5g}"]
        row(name, problem_of(scenario).network.edge_count, *cells)
        if any(finished):
            ratios.append(results[-1][0] / results[0][0])
            unfinished += not all(finished)
    if ratios and not no_highs:
        click.echo(
            f"\nHiGHS takes {geometric_mean(ratios):.3g} times as long, as a geometric mean over "
            f"the {len(ratios)} networks that either side finished. In {unfinished} of those, one "
            "side is counted at the time limit."
        )
