"""The rounds that the agents take very near a limit, and under any model."""

import itertools
from typing import Any

import click

import pdrsim
from benchmarks.harness import heading, instance, row

HEIGHTS: dict[str, Any] = {
    "x": "linear",
    "x³": {"name": "power", "exponent": 3},
    "√x": {"name": "power", "exponent": 0.5},
    "asinh": "asinh",
    "1e-4·x": lambda imbalance, degree: 1e-4 * imbalance / degree,
}
CONGESTIONS = {"o": "linear", "o²": {"name": "power", "exponent": 2}, "exp": "exponential"}


def _rounds(summary: Any) -> str:
    return f"{summary.rounds:,}" + " undecided" * (summary.verdict == "undecided")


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
