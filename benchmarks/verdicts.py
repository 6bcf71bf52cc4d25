"""Time to a proved verdict: pdrsim, HiGHS and the routing baseline."""

import itertools
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import click

import pdrsim
from benchmarks import baseline, highs
from benchmarks.harness import TINY, heading, instance, isolated, problem_of, row, working

QUICK = ("C904", "Cgd5", "Cpl150", "Anaheim")
LARGER = ("Cgd7", "Cgd10", "Cgd15", "Cpl500", "Cpl1000", "Cpl2500")
ALL = (*QUICK, *LARGER, "Barcelona", "ChicagoSketch", "Hessen-Asym")
QUICK_LIMIT = 10.0
REPEAT_FOR = 0.5  # Seconds. Short runs are repeated, and the best counts.


def cases_of(name: str) -> list[tuple[str, float]]:
    bounds = pdrsim.margin(instance(name), gap=1e-3).bounds
    middle = (bounds.lower + bounds.upper) / 2
    return [("as it is", 1.0), ("0.99 limit", 0.99 * middle), ("1.01 limit", 1.01 * middle)]


def _best(attempt: Any) -> Any:
    results, deadline = [attempt()], time.perf_counter() + REPEAT_FOR
    while results[0][0] < REPEAT_FOR and time.perf_counter() < deadline:
        results.append(attempt())
    return min(results)


def _ours(scenario: dict[str, Any]) -> Iterator[Any]:
    def attempt() -> tuple[float, str, int]:
        summary = pdrsim.run(scenario)
        return working(summary), summary.verdict, summary.rounds

    yield pdrsim.run({**TINY, "start": scenario["start"]}).verdict
    yield _best(attempt)


def _baseline(scenario: dict[str, Any], limit: float) -> Iterator[Any]:
    def attempt() -> tuple[float, str, int]:
        started = time.perf_counter()
        outcome = baseline.route(problem, limit)
        return min(time.perf_counter() - started, limit), *outcome

    problem = problem_of(scenario)
    yield baseline.route(problem_of(TINY), limit)
    yield _best(attempt)


@click.command()
@click.argument("networks", nargs=-1)
@click.option("--quick", is_flag=True, help="One network of each kind, and short limits.")
@click.option("--limit", default=60.0, show_default=True, help="Seconds after which a peer stops.")
@click.option("--highs-limit", type=float, help="A limit for HiGHS alone. 0 leaves it out.")
@click.option("--zero/--no-zero", default=True, help="Also run from zero.")
def verdicts(
    networks: tuple[str, ...], quick: bool, limit: float, highs_limit: float | None, zero: bool
) -> None:
    """Time, rounds and memory to a proved verdict, beside both peers."""
    limit = min(limit, QUICK_LIMIT) if quick else limit
    highs_limit = limit if highs_limit is None else highs_limit
    ratios = defaultdict(list)
    heading(
        *("Network", "Scale", "Verdict", "Routed ms (MB)", "From zero ms (rounds, MB)"),
        *(
            "Baseline ms (passes, MB)",
            "HiGHS ms (method, MB)",
            "Baseline ÷ routed",
            "HiGHS ÷ routed",
        ),
    )
    for name in networks or (QUICK if quick else ALL):
        for label, scale in cases_of(name):
            scenario = instance(name, scale, stop={"max_seconds": limit})
            (ours, verdict, _), memory = isolated(_ours, {**scenario, "start": "routed"})
            (theirs, other, passes), their_memory = isolated(_baseline, scenario, limit)
            assert other in (verdict, "undecided"), f"{name}: the baseline says {other}"
            from_zero = solver = "–"
            sides, peers = {"router": ours}, {"the baseline": theirs}
            if zero:
                (spent, found, rounds), peak = isolated(_ours, {**scenario, "start": "zero"})
                sides["agents"] = spent
                from_zero = (
                    f"{1e3 * spent:,.0f} ({rounds:,}{' undecided' * (found != verdict)}, "
                    f"{peak:.0f})"
                )
            if highs_limit:
                peers["HiGHS"], method, peak = highs.best_time(scenario, highs_limit)
                solver = f"{1e3 * peers['HiGHS']:,.0f} ({method}, {peak:.0f})".replace(", nan", "")
            if other == verdict:
                peers["the baseline, where it finished"] = theirs
            for side, peer in itertools.product(sides, peers):
                ratios[side, peer, verdict].append(peers[peer] / sides[side])
            row(
                *(name, label, verdict, f"{1e3 * ours:,.1f} ({memory:.0f})", from_zero),
                f"{1e3 * theirs:,.1f} ({passes}{' stopped' * (other != verdict)}, "
                f"{their_memory:.0f})",
                *(solver, theirs / ours, peers["HiGHS"] / ours if highs_limit else "–"),
            )
    heading("pdrsim's", "Peer", "Cases", "The peer's time ÷ ours: geometric mean", "Least")
    for (side, peer, verdict), values in sorted(ratios.items()):
        row(side, peer, f"{len(values)} {verdict}", statistics.geometric_mean(values), min(values))
