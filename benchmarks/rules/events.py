"""How wave copes with change under local events, and what a study of that costs."""

import itertools
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

import click
import numpy as np

import pdrsim
from benchmarks.earlier import BEFORE, Earlier
from benchmarks.harness import ROOT, heading, in_turn, instance, problem_of, row, seconds, working
from benchmarks.rules.rounds import named_scenario
from benchmarks.simulation.tutorials import commands_of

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


@click.command()
def tracking() -> None:
    """Each rule's mean imbalance as links fail more often, for docs/convergence.md."""
    chances, seeds = [0.0001, 0.001, 0.01], list(range(1, 21))
    heading("Rule", "On an event", *(f"fail: {chance:g}" for chance in chances))
    for rule, way in itertools.product(("wave", "accelerated", "eso", "agd", "gdm"), WAYS):
        cases = pdrsim.sweep(
            ROOT / "scenarios/churn.yaml",
            set={"rule": rule, "on_event": way, "stop": {"when": "rounds", "max_rounds": 1000}},
            vary={"churn.fail": chances, "seed": seeds},
        )
        means = np.reshape([case.mean_imbalance for case in cases], (len(chances), -1))
        row(rule, way, *(f"{100 * median:.2g}%" for median in np.median(means, axis=1)))


@click.command()
@BEFORE
def recording(before: Path | None) -> None:
    """Recording 2,000 rounds of Abilene, and the study of docs/experiments.md beside one run."""
    with tempfile.TemporaryDirectory() as folder:
        stop = {"when": "rounds", "max_rounds": 2000}
        scenario = named_scenario("Abilene", stop=stop, record={"file": f"{folder}/run.h5"})
        runs = [partial(pdrsim.run, force=True), *([Earlier(before).run] if before else [])]
        ours, *theirs = in_turn([lambda run=run: working(run(scenario)) for run in runs], 9)
        heading("What", "Seconds", "Beside", "Seconds", "Ratio")
        row("Recording", ours, "The earlier checkout", *(x for t in theirs for x in (t, ours / t)))

        shutil.copytree(ROOT / "scenarios", f"{folder}/scenarios")
        (study,) = (c for c in commands_of(ROOT / "docs/experiments.md") if "study.csv --vary" in c)
        call = partial(subprocess.run, shell=True, cwd=folder, check=True, capture_output=True)
        commands = f"{study} --force", "pdrsim run scenarios/default.yaml"
        ours, one = in_turn(
            [partial(seconds, partial(call, f"{sys.executable} -m {c}")) for c in commands], 3
        )
        row("The study", ours, "One run", one, ours / one)
