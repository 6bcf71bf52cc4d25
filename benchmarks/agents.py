"""The agents from zero: wave beside accelerated, and beside the routing baseline."""

import statistics
from functools import partial
from typing import Any

import click

import pdrsim
from benchmarks import baseline
from benchmarks.harness import TINY, heading, instance, problem_of, row, seconds, working
from benchmarks.rounds import polynomial, quadratic
from benchmarks.verdicts import ALL, cases_of

MODELS: dict[str, Any] = {
    "congestion o²": {"congestion": quadratic},
    "exponential congestion": {"congestion": "exponential"},
    "height x + x³": {"height": polynomial},
    "height asinh": {"height": "asinh"},
    "height x³": {"height": {"name": "power", "exponent": 3}},
}


def _best(scenario: dict[str, Any], **keys: Any) -> Any:
    first = pdrsim.run(scenario, set=keys)
    again = [pdrsim.run(scenario, set=keys) for _ in range(2 * (working(first) < 0.3))]
    return min([first, *again], key=working)


def _rounds(summary: Any) -> str:
    return f"{summary.rounds:,}" + " undecided" * (summary.verdict == "undecided")


@click.command()
@click.argument("networks", nargs=-1)
@click.option("--limit", default=60.0, show_default=True, help="Seconds after which a run stops.")
@click.option(
    "--baseline-limit", default=10.0, show_default=True, help="The same for the baseline."
)
def agents(networks: tuple[str, ...], limit: float, baseline_limit: float) -> None:
    """Rounds and time to a proved verdict. A run that is stopped counts as what it had spent."""
    baseline.route(problem_of(TINY), limit)
    fewer, faster, ahead, shares = [], [], [], []
    heading(
        "Network", "Scale", "wave rounds", "ms", "Proofs", "accelerated rounds", "ms", "Baseline ms"
    )
    for name in networks or ALL:
        for label, scale in cases_of(name):
            scenario = instance(name, scale, stop={"max_seconds": limit, "max_rounds": 12_000})
            wave, older = (_best(scenario, rule=rule) for rule in ("wave", "accelerated"))
            faster.append(working(older) / working(wave))
            shares.append(wave.seconds.proof / working(wave))
            counted, theirs = older, "–"
            if scale != 1:
                if older.stopped == "max_rounds":  # Rounding has stalled it.
                    counted = pdrsim.run(
                        scenario, set={"rule": "accelerated", "precision": "float64"}
                    )
                fewer.append(counted.rounds / wave.rounds)
                spent = seconds(partial(baseline.route, problem_of(scenario), baseline_limit))
                theirs = f"{1e3 * spent:,.0f}" + " stopped" * (spent >= baseline_limit)
                if spent < baseline_limit or spent > working(wave):
                    ahead.append(spent / working(wave))
            rounds = _rounds(counted) + " in float64" * (counted is not older)
            row(
                name,
                label,
                _rounds(wave),
                1e3 * working(wave),
                f"{shares[-1]:.0%}",
                rounds,
                1e3 * working(older),
                theirs,
            )
    heading("Ratio to wave", "Cases", "Geometric mean", "Least")
    for what, ratios in (
        ("accelerated's rounds near the limit", fewer),
        ("accelerated's time", faster),
        ("The baseline's time near the limit", ahead),
    ):
        row(what, len(ratios), statistics.geometric_mean(ratios), min(ratios))
    click.echo(f"\nProofs take a median of {statistics.median(shares):.0%} of wave's time.")


@click.command()
def models() -> None:
    """Which rule is faster under other functions, on four networks at 0.9 and 1.1 of the limit."""
    names = "Cgd2", "Cpl50", "Cpl100", "SiouxFalls"
    cases = [
        instance(n, share * pdrsim.margin(instance(n)).bounds.lower, stop={"max_rounds": 5000})
        for n in names
        for share in (0.9, 1.1)
    ]
    heading("Model", "accelerated's time ÷ wave's", "Least", "Undecided: wave", "accelerated")
    for label, model in MODELS.items():
        runs = [
            [_best(case, model=model, rule=rule) for case in cases]
            for rule in ("wave", "accelerated")
        ]
        ratios = [working(older) / working(wave) for wave, older in zip(*runs, strict=True)]
        undecided = (sum(run.verdict == "undecided" for run in of_rule) for of_rule in runs)
        row(label, statistics.geometric_mean(ratios), min(ratios), *undecided)
