"""Commands on a stored run, as shares of the run that recorded it."""

import json
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import click

import pdrsim
from benchmarks.harness import heading, in_turn, instance, row

TABLES = ("--edges", "--routing", "--splits")


def _seconds(folder: str, *arguments: Any) -> float:
    """The processor time of one command, from the start of its process."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "pdrsim", *map(str, arguments)]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _commands(path: Path) -> dict[str, tuple[Any, ...]]:
    with pdrsim.open(path) as run:
        stored, names = run.stored_rounds, run.commodity_names
    # The round that lies furthest after a stored frame takes the most recomputing.
    furthest = max(zip(stored[1:], stored, strict=False), key=lambda gap: gap[0] - gap[1])[0] - 1
    page = "replay", path, "--html", "run.html", "--force"
    return {
        **{f"export {table}": ("export", path, table, "out.csv", "--force") for table in TABLES},
        "verify": ("verify", path),
        "inspect, at worst": ("inspect", path, "--edge-number", 0, "--round", furthest),
        "A player with the ten largest": page,
        "A player with ten others": (*page, *(f"--commodity={name}" for name in names[:10])),
    }


@click.command()
@click.option("--network", default="BerlinCenter", show_default=True)
@click.option("--scale", default=1.8, show_default=True, help="Berlin's limit is 2.01.")
@click.option("--repeats", default=3, show_default=True)
def stored(network: str, scale: float, repeats: int) -> None:
    """Exporting, verifying, inspecting and writing a player, beside the recorded run of a city."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = instance(network, scale, record={"file": "run.h5"})
        Path(folder, "city.yaml").write_text(json.dumps(scenario))
        _seconds(folder, *(run := ("run", "city.yaml", "--force")))
        commands = {"run": run, **_commands(Path(folder, "run.h5"))}
        spent = in_turn([partial(_seconds, folder, *words) for words in commands.values()], repeats)
    heading("Command", "Processor seconds", "Share of the run")
    for name, seconds in zip(commands, spent, strict=True):
        row(name, seconds, seconds / spent[0])
