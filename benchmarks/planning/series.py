"""Traffic that varies: finding the worst interval, and the agents following a day."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import highspy
import numpy as np

import pdrsim
from benchmarks.harness import (
    data_folder,
    heading,
    in_turn,
    instance,
    problem_of,
    row,
    seconds,
    working,
)
from benchmarks.peers import highs
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.planning.margin import DEFAULT_GAP, find_margin
from pdrsim.problem.problem import Problem
from pdrsim.simulation.control import RunControl

WEEK, DAY = 2016, 288


def _week(name: str, path: Path, seed: int = 0) -> dict[str, Any]:
    """A network's own pairs. Each origin peaks at its own hour, and each demand wanders by 11%
    from one interval to the next, as a measured backbone's do."""
    problem, random = problem_of(scenario := instance(name)), np.random.default_rng(seed)
    demands, names = problem.demands, problem.network.vertex_names
    shift, noise = random.normal(0, 0.08, len(names))[demands.sources], np.zeros(len(demands))
    with path.open("w") as file:
        pairs = (
            f"{names[a]}->{names[b]}" for a, b in zip(demands.sources, demands.targets, strict=True)
        )
        print("interval", *pairs, sep=",", file=file)
        for interval in range(WEEK):
            noise = 0.9 * noise + random.normal(0, 0.11, len(noise))
            daily = 1 + 0.35 * np.sin(2 * np.pi * (interval / DAY + shift))
            amounts = demands.amounts * daily * np.exp(noise) * (0.8 if interval >= 5 * DAY else 1)
            print(interval + 1, *(f"{x:.5g}" for x in amounts.tolist()), sep=",", file=file)
    return {**scenario, "demands": {"file": str(path)}}


def _margin(scenario: Any) -> Any:
    with (control := RunControl()).stopwatch.running():
        return find_margin(scenario, DEFAULT_GAP, control)


def _highs_warm(problem: Problem, intervals: range) -> float:
    """Seconds for each interval after the first, by the simplex method from the last basis."""
    solver, spent, basis = highspy.Highs(), [], None
    solver.silent()
    for interval in intervals:
        own = replace(problem.demands.at(interval), series=None)
        solver.passModel(highs.program(problem.with_demands(own), "margin"))
        solver.setOptionValue("solver", "ipm" if basis is None else "simplex")
        if basis is not None:
            solver.setBasis(basis)
        spent.append(seconds(solver.run))
        basis = solver.getBasis()
    return float(np.mean(spent[1:]))


@click.command()
@click.argument("network", default="Cpl100")
@click.option("--sample", default=10, show_default=True, help="The intervals that HiGHS solves.")
def series(network: str, sample: int) -> None:
    """A week's worst interval beside a margin for each and HiGHS, and following Abilene's day."""
    with tempfile.TemporaryDirectory() as folder:
        week = RawScenario(_week(network, Path(folder) / "week.csv")).settle()
    (ours,), worst = in_turn([partial(seconds, partial(_margin, week))], 5), _margin(week)
    each = [_margin(week.only(interval)) for interval in range(WEEK)]
    assert min(found.bounds.lower for found in each) <= worst.bounds.upper
    assert worst.bounds.lower <= min(found.bounds.upper for found in each)
    apart, theirs = (
        sum(map(working, each)),
        WEEK * _highs_warm(week.experiment.problem, range(sample + 1)),
    )
    heading(
        "Network", "Demands", "Worst of a week, s", "A margin for each", "÷", "HiGHS, warm", "÷"
    )
    row(network, worst.demands, ours, apart, apart / ours, theirs, theirs / ours)

    folder = data_folder() / "series"
    day = RawScenario(
        {"network": folder / "Abilene", "demands": folder / "AbileneTM", "record": False}
    )
    scale = 0.95 * _margin(day.settle()).bounds.lower
    given = {
        "network": folder / "Abilene",
        "demands": {"file": folder / "AbileneTM", "scale": scale},
        "record": False,
    }
    followed = pdrsim.run(given)
    afresh = pdrsim.sweep(given, set={"start": "zero"}, each_interval=True)
    assert {found.verdict for found in (followed, *afresh)} == {"feasible"}
    rounds = sum(found.rounds for found in afresh)
    heading("Abilene's day at 0.95", "Rounds, following", "From zero in each", "Ratio")
    row(len(afresh), followed.rounds, rounds, followed.rounds / rounds)
