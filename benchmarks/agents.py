"""The agents from zero: beside the routing baseline, an earlier checkout, and under any model."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

import pdrsim
from benchmarks import baseline
from benchmarks.earlier import BEFORE, Earlier
from benchmarks.harness import TINY, heading, instance, problem_of, row, seconds, working
from benchmarks.verdicts import ALL, cases_of

HEIGHTS: dict[str, Any] = {
    "x": "linear",
    "x³": {"name": "power", "exponent": 3},
    "√x": {"name": "power", "exponent": 0.5},
    "asinh": "asinh",
    "1e-4·x": lambda imbalance, degree: 1e-4 * imbalance / degree,
}
CONGESTIONS = {"o": "linear", "o²": {"name": "power", "exponent": 2}, "exp": "exponential"}
QUICK_SECONDS = 0.3  # Anything shorter is repeated, and the best counts.


def _best(run: Callable[[], Any], spent: Callable[[Any], float] = working) -> Any:
    first = run()
    return min([first, *(run() for _ in range(4 * (spent(first) < QUICK_SECONDS)))], key=spent)


def _rounds(summary: Any) -> str:
    return f"{summary.rounds:,}" + " undecided" * (summary.verdict == "undecided")


@click.command()
@click.argument("networks", nargs=-1)
@click.option("--limit", default=60.0, show_default=True, help="Seconds after which a run stops.")
@BEFORE
def agents(networks: tuple[str, ...], limit: float, before: Path | None) -> None:
    """Rounds and time to a proved verdict. The baseline runs on the feasible cases."""
    baseline.route(problem_of(TINY), limit)
    earlier, ratios, shares = before and Earlier(before), defaultdict(list), []
    heading("Network", "Scale", "Rounds", "ms", "Proofs", "Baseline ms", "Before: rounds", "ms")
    for name in networks or ALL:
        for label, scale in cases_of(name):
            scenario = instance(name, scale, stop={"max_seconds": limit})
            ours, others = _best(partial(pdrsim.run, scenario)), ["–"] * 3
            shares.append(ours.seconds.proof / working(ours))
            if ours.verdict == "feasible":
                route = partial(baseline.route, problem_of(scenario), limit)
                others[0] = 1e3 * (spent := _best(partial(seconds, route), float))
                ratios["The baseline", ours.verdict].append(spent / working(ours))
            if earlier:
                theirs = _best(partial(earlier.run, scenario))
                others[1:] = _rounds(theirs), 1e3 * working(theirs)
                ratios["Before", ours.verdict].append(working(theirs) / working(ours))
            row(name, label, _rounds(ours), 1e3 * working(ours), f"{shares[-1]:.0%}", *others)
    heading("Its time ÷ the agents'", "Cases", "Geometric mean", "Least")
    for (peer, verdict), values in sorted(ratios.items()):
        row(peer, f"{len(values)} {verdict}", statistics.geometric_mean(values), min(values))
    click.echo(f"\nProofs take {statistics.median(shares):.0%} of the median case.")


@click.command()
def close() -> None:
    """Traffic a thousandth from its limit."""
    heading("Network", "Share of the limit", "Verdict", "Rounds")
    for name, share in itertools.product(("Cpl150", "Cgd7"), (0.999, 1.001)):
        summary = pdrsim.run(
            instance(name, share * pdrsim.margin(instance(name), gap=1e-5).bounds.lower)
        )
        row(name, f"{share:g}", summary.verdict, summary.rounds)


@click.command()
def models() -> None:
    """Rounds under each pair of functions, on four networks at 0.9 and 1.1 of their limits."""
    cases = list(itertools.product(("Cgd2", "Cpl50", "Cpl100", "SiouxFalls"), (0.9, 1.1)))
    scales = [share * pdrsim.margin(instance(name)).bounds.lower for name, share in cases]
    heading("Height", "Congestion", *(f"{name} {share}" for name, share in cases))
    for height, congestion in itertools.product(HEIGHTS, CONGESTIONS):
        model = {"height": HEIGHTS[height], "congestion": CONGESTIONS[congestion]}
        keys = {"model": model, "stop": {"max_rounds": 10_000}}
        runs = (
            instance(name, scale, **keys) for (name, _), scale in zip(cases, scales, strict=True)
        )
        row(height, congestion, *(_rounds(pdrsim.run(scenario)) for scenario in runs))
