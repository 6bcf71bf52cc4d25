"""Commands on a stored run, as shares of the run that recorded it."""

import json
import tempfile
from functools import partial
from pathlib import Path

import click

from benchmarks.earlier import BEFORE
from benchmarks.everything.entries import EXPORT, INSPECT, PLAYER, RUN, VERIFY, Entry
from benchmarks.everything.timing import Checkout
from benchmarks.harness import ROOT, heading, in_turn, instance, row

COMMANDS = {
    "run": RUN,
    **{f"export --{table}": EXPORT.format(table) for table in ("edges", "routing", "splits")},
    "verify": VERIFY,
    "inspect, at worst": INSPECT,
    "A player with the ten largest": PLAYER,
    "A player with ten others": f"{PLAYER} {{commodities}}",
}
LIMIT_SECONDS = 3600


def _seconds(checkout: Checkout, line: str) -> float:
    timing = checkout.time(Entry(line, RUN))
    if timing.error or timing.stopped:
        raise click.ClickException(f"{line} did not finish. {timing.error}")
    return timing.seconds


@click.command()
@click.option("--network", default="BerlinCenter", show_default=True)
@click.option("--scale", default=1.8, show_default=True, help="Berlin's limit is 2.01.")
@click.option("--repeats", default=3, show_default=True)
@BEFORE
def stored(network: str, scale: float, repeats: int, before: Path | None) -> None:
    """Exporting, verifying, inspecting and writing a player, beside the recorded run of a city."""
    for root in [ROOT, before] if before else [ROOT]:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "scenario.yaml").write_text(json.dumps(instance(network, scale)))
            checkout = Checkout(root, Path(folder), LIMIT_SECONDS)
            lines = COMMANDS.values()
            spent = in_turn([partial(_seconds, checkout, line) for line in lines], repeats)
            megabytes = Path(folder, "run.h5").stat().st_size / 1e6
        click.echo(f"\nUnder {root}, the trajectory takes {megabytes:,.1f} MB.")
        heading("Command", "Processor seconds", "Share of the run")
        for name, seconds in zip(COMMANDS, spent, strict=True):
            row(name, seconds, seconds / spent[0])
