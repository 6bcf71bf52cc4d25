"""How wave copes with change under local events, beside a restart of all agents."""

from statistics import fmean, geometric_mean
from typing import Any

import click
import numpy as np

import pdrsim
from benchmarks.harness import heading, instance, problem_of, row

NETWORKS = ("C148", "Cgd3", "Cgd5", "Cpl50", "Cpl100", "SiouxFalls", "Anaheim")
WAYS = ("local", "restart")
SHARE_OF_LIMIT, SETTLING, WATCHED, RECOVERED = 0.7, 1000, 400, 1e-3
FAILURES, SEEDS = 5, 3
ROUNDS_BETWEEN_FAILURES, ROUNDS_DOWN = (5, 50), 20


def _imbalances(scenario: dict[str, Any], **keys: Any) -> np.ndarray:
    """Σ|Δ| in each watched round, over that at the start."""
    simulation = pdrsim.Simulation(scenario, set=keys)
    first, found = np.abs(simulation.imbalance).sum(), []
    simulation.step(SETTLING)
    for _ in range(WATCHED):
        simulation.step()
        found.append(np.abs(simulation.imbalance).sum() / first)
    return np.array(found)


def _failures(scenario: dict[str, Any]) -> list[dict[str, Any]]:
    """Those of busy links, drawn at random, without each of which the traffic still fits."""
    simulation = pdrsim.Simulation(scenario)
    simulation.step(SETTLING)
    load, found = simulation.load, []
    for edge in np.random.default_rng(0).permutation(np.flatnonzero(load > np.median(load))):
        event = {"round": SETTLING, "fail": simulation.edge_ends[edge], "edge": int(edge)}
        if pdrsim.margin(scenario, set={"events": [event]}, gap=0.02).bounds.lower > 1.05:
            found.append(event)
        if len(found) == FAILURES:
            break
    return found


def _recovery(imbalances: np.ndarray) -> int:
    return int(np.flatnonzero(imbalances > RECOVERED).max(initial=0)) + 1


@click.command()
def events() -> None:
    """Rounds to recover from a failure, and the mean imbalance under churn."""
    churned = [f"A failure in every {n} rounds" for n in ROUNDS_BETWEEN_FAILURES]
    heading(
        "Network", *(x for title in ("Recovery", *churned) for x in (title, "Restart", "Ratio"))
    )
    ratios = []
    for name in NETWORKS:
        scenario = instance(name)
        scenario["demands"]["scale"] = SHARE_OF_LIMIT * pdrsim.margin(scenario).bounds.lower
        links, failures = len(problem_of(scenario).network.link_edges), _failures(scenario)
        pairs = [
            [
                fmean(_recovery(_imbalances(scenario, on_event=way, events=[e])) for e in failures)
                for way in WAYS
            ]
        ]
        for between in ROUNDS_BETWEEN_FAILURES:
            churn = {
                "fail": 1 / (between * links),
                "restore": 1 / ROUNDS_DOWN,
                "until": 2 * SETTLING,
            }
            pairs.append(
                [
                    fmean(
                        _imbalances(scenario, on_event=way, churn=churn, seed=seed).mean()
                        for seed in range(SEEDS)
                    )
                    for way in WAYS
                ]
            )
        ratios.append([local / restart for local, restart in pairs])
        row(name, *(x for local, restart in pairs for x in (local, restart, local / restart)))
    row(
        "Mean",
        *(x for column in zip(*ratios, strict=True) for x in ("", "", geometric_mean(column))),
    )
