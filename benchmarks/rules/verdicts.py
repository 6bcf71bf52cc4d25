"""Time to a proved verdict: the agents, the router, their two peers, and an earlier checkout."""

import itertools
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

import pdrsim
from benchmarks.earlier import BEFORE, in_checkout
from benchmarks.harness import ROOT, TINY, heading, instance, isolated, problem_of, row
from benchmarks.peers import baseline, highs

CITIES = ("AustinSDB", "BerlinCenter", "Philadelphia")
LARGE = (*CITIES, "Kdl", "ASN2k", "Cpl2500")
SHARES = (0.6, 0.9, 0.99, 1.1)
NOTICEABLE = 0.5  # A case counts in a mean only if its faster side takes so many seconds.
PEERS = ("Baseline", "HiGHS", "Before")
# A run that had to compile is made again, because compiling would add to its memory.
WORKER = """
import json, sys, pdrsim
from benchmarks.harness import peak_megabytes, working
found = pdrsim.run(json.loads(sys.argv[1]))
spent, proofs = working(found), found.seconds.proof / working(found)
outcome = spent, found.verdict, found.rounds, peak_megabytes(), proofs
print(json.dumps([found.seconds.compile, *outcome]))
"""


class Outcome(NamedTuple):
    seconds: float
    verdict: str
    steps: int | str  # These are the rounds or passes that it took, or the name of its method.
    megabytes: float
    share_of_proofs: float = 0.0

    @property
    def finished(self) -> bool:
        return self.verdict != "undecided"

    def __str__(self) -> str:
        notes = [str(self.steps), f"{self.megabytes:.0f} MB"]
        notes += [f"{self.share_of_proofs:.0%} proofs"] * (0 < self.share_of_proofs < 0.9)
        return f"{'stopped at ' * (not self.finished)}{self.seconds:.3g} ({', '.join(notes)})"


def _with_spread(runs: list[Outcome]) -> str:
    """The median of these sorted runs, then their range and their greatest share of proofs."""
    spread = f" [{runs[0].seconds:.3g} to {runs[-1].seconds:.3g}"
    if 0 < (share := max(run.share_of_proofs for run in runs)) < 0.9:
        spread += f", up to {share:.0%} proofs"
    return str(runs[len(runs) // 2]) + f"{spread}]" * (len(runs) > 1)


def _in_checkout(checkout: Path, scenario: dict[str, Any]) -> Outcome:
    for _ in range(2):
        compiling, *found = in_checkout(checkout, WORKER, scenario)
        if compiling < 1:
            break
    return Outcome(*found)


def _route(scenario: dict[str, Any], limit: float) -> Iterator[Any]:
    problem = problem_of(scenario)
    yield baseline.route(problem_of(TINY), limit)
    started = time.perf_counter()
    verdict, passes = baseline.route(problem, limit)
    yield time.perf_counter() - started, verdict, passes


def _by_baseline(scenario: dict[str, Any], limit: float) -> Outcome:
    found, memory = isolated(_route, scenario, limit)
    return Outcome(*found, memory)


def _by_highs(scenario: dict[str, Any], limit: float) -> Outcome:
    spent, method, memory = highs.best_time(scenario, limit)
    return Outcome(spent, "decided" if method in highs.METHODS else "undecided", method, memory)


@click.command()
@click.argument("networks", nargs=-1)
@click.option("--share", "shares", multiple=True, type=float, default=SHARES, help="Of the limit.")
@click.option("--limit", default=60.0, show_default=True, help="Seconds after which a run stops.")
@click.option("--highs/--no-highs", "with_highs", default=True)
@click.option("--repeats", default=1, show_default=True, help="The run of median time counts.")
@BEFORE
def verdicts(
    networks: tuple[str, ...],
    shares: tuple[float, ...],
    limit: float,
    with_highs: bool,
    repeats: int,
    before: Path | None,
) -> None:
    """Seconds, rounds and memory to a proved verdict. Each run has a process of its own."""
    sides: dict[str, Callable[[dict[str, Any]], Outcome]] = {
        "Agents": partial(_in_checkout, ROOT),
        "Router": lambda scenario: _in_checkout(ROOT, scenario | {"start": "routed"}),
        "Baseline": partial(_by_baseline, limit=limit),
        **({"HiGHS": partial(_by_highs, limit=limit)} if with_highs else {}),
        **({"Before": partial(_in_checkout, before)} if before else {}),
    }
    cases = defaultdict(list)
    heading("Network", "Share of the limit", *sides)
    for name in networks or LARGE:
        most = pdrsim.margin(instance(name), gap=min(abs(1 - s) for s in shares) / 5).bounds.lower
        for share in shares:
            scenario = instance(name, share * most, stop={"max_seconds": limit})
            runs = [[run(scenario) for run in sides.values()] for _ in range(repeats)]
            by_side = [sorted(own) for own in zip(*runs, strict=True)]
            found = {side: own[repeats // 2] for side, own in zip(sides, by_side, strict=True)}
            verdict = "feasible" if share < 1 else "infeasible"
            assert all(f.verdict in (verdict, "decided", "undecided") for f in found.values()), (
                found
            )
            row(name, f"{share:g}", *map(_with_spread, by_side))
            for group in ("all", *["cities"] * (name in CITIES)):
                cases[group, verdict].append(found)
    _compare(cases, [peer for peer in PEERS if peer in sides])


def _compare(cases: dict[tuple[str, str], list[dict[str, Outcome]]], peers: list[str]) -> None:
    """A mean is of the cases that both sides finished, and the others are counted beside it."""
    heading("Cases", "pdrsim's", "Peer", "Both finished", "Peer ÷ ours", "Least", "Peer stopped")
    for (group, verdict), ours, peer in itertools.product(cases, ("Agents", "Router"), peers):
        pairs = [(found[ours], found[peer]) for found in cases[group, verdict]]
        pairs = [pair for pair in pairs if min(side.seconds for side in pair) >= NOTICEABLE]
        ratios = [b.seconds / a.seconds for a, b in pairs if a.finished and b.finished]
        means = (statistics.geometric_mean(ratios), min(ratios)) if ratios else ("–", "–")
        stopped = sum(a.finished and not b.finished for a, b in pairs)
        row(f"{group}, {verdict}", ours, peer, f"{len(ratios)} of {len(pairs)}", *means, stopped)
