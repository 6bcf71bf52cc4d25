"""The rounds until the agents deliver 99% of the traffic, beside an earlier checkout."""

import statistics
from pathlib import Path

import click

import pdrsim
from benchmarks.earlier import BEFORE, in_checkout
from benchmarks.harness import ROOT, heading, instance, row
from benchmarks.rules.verdicts import CITIES, LARGE
from pdrsim.rules.wave import TO_VERDICT

# A Simulation seeks no verdict, so it is given the parameters of a run that does.
EARLIER_TO_VERDICT = {"headroom": 0.05}
# The share is worked out from the imbalance, which every release has. Reading that takes longer
# than a round, so it is read seldom while the end is far off.
WORKER = """
import json, sys, numpy, pdrsim
simulation = pdrsim.Simulation(json.loads(sys.argv[1]))
asked = numpy.abs(simulation.imbalance).sum()
while (short := numpy.abs(simulation.imbalance).sum() / asked) > 0.01:
    simulation.step(2 if short < 0.012 else 2 * (1 + simulation.round // 32))
print(simulation.round)
"""


@click.command()
@click.argument("networks", nargs=-1)
@click.option("--share", "shares", multiple=True, type=float, default=(0.6, 0.9))
@BEFORE
def delivery(networks: tuple[str, ...], shares: tuple[float, ...], before: Path | None) -> None:
    """Wave's rounds until it delivers 99%, at some shares of each network's limit."""
    sides = [(ROOT, TO_VERDICT), (before, EARLIER_TO_VERDICT)] if before else [(ROOT, TO_VERDICT)]
    heading("Network", "Share of the limit", "Rounds", *(["Before"] if before else []))
    in_cities = []
    for name in networks or LARGE:
        limit = pdrsim.margin(instance(name), gap=0.01).bounds.lower
        for share in shares:
            rounds = [
                in_checkout(
                    root, WORKER, instance(name, share * limit, rule={"name": "wave"} | own)
                )
                for root, own in sides
            ]
            row(name, f"{share:g}", *rounds)
            if name in CITIES:
                in_cities.append(rounds[-1] / rounds[0])
    if before and in_cities:
        mean = statistics.geometric_mean(in_cities)
        click.echo(f"\nThe cities take {mean:.2f} times fewer rounds than before.")
