"""All that we want to know of a GPU, from one command."""

import importlib.util
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

import pdrsim
from benchmarks.harness import heading, in_turn, instance, row, working
from benchmarks.peers import plain_rule
from benchmarks.rules.paper import papers_table
from pdrsim.engine.gpu import free_device_memory
from pdrsim.simulation import gpu_check as study

SHARE_OF_LIMIT = 0.9
REPEATS = {"cuda": 3, "cpu": 1}  # A run on the CPU is long enough to time once.


def _rounds(networks: tuple[str, ...]) -> None:
    heading("Network", "Rule", "Arrays, MB", "Round, ms", "Their copy, ms", "÷ copy", "Copy, GB/s")
    for name in networks:
        for label, rule in (("wave", "wave"), ("a user's class", plain_rule.RULE)):
            found = study.speed(instance(name, rule=rule))
            times = 1e3 * found.round_seconds, 1e3 * found.copy_seconds
            row(name, label, found.size / 1e6, *times, times[0] / times[1], found.bandwidth / 1e9)


def _whole_runs(networks: tuple[str, ...], path: Path) -> None:
    """The paper's networks keep their own demands, so that its times can stand beside ours."""
    heading(
        *("Network", "Back end", "Verdict", "Rounds", "Seconds", "Of them, proofs"),
        *("Seconds, recorded", "The paper's best on an A100"),
    )
    for name in networks:
        theirs, scale, best = papers_table().get(name), 1.0, ""
        if theirs:
            best = min(float(theirs[f"{rule}_seconds"]) for rule in ("eso", "agd", "gdm"))
        else:
            scale = SHARE_OF_LIMIT * pdrsim.margin(instance(name)).bounds.lower
        for backend in REPEATS:
            plain = _middle_run(instance(name, scale, backend=backend))
            recorded = _middle_run(instance(name, scale, backend=backend, record={"file": path}))
            times = working(plain), plain.seconds.proof, working(recorded)
            row(name, backend, plain.verdict, plain.rounds, *times, best)


def _middle_run(scenario: dict[str, Any]) -> Any:
    runs = [pdrsim.run(scenario, force=True) for _ in range(REPEATS[scenario["backend"]])]
    return sorted(runs, key=working)[len(runs) // 2]


def _beside_peers(name: str) -> None:
    peers = [peer for peer in plain_rule.PEERS if importlib.util.find_spec(peer)]
    if not peers:
        click.echo("\nNeither JAX nor CuPy is installed, so no peer was timed.")
        return
    heading("Network", "The plain rule in", "Round, ms", "pdrsim's, ms", "÷ pdrsim", "Flows differ")
    for peer in peers:
        ours = pdrsim.Simulation(instance(name, rule=plain_rule.RULE, backend="cuda"))
        theirs = plain_rule.PEERS[peer](plain_rule.arrays_of(ours))
        steps = [partial(side.step, study.TIMED_ROUNDS) for side in (theirs, ours)]
        timers = [partial(study.median_seconds, step) for step in steps]
        their_ms, our_ms = (1e3 * spent / study.TIMED_ROUNDS for spent in in_turn(timers, 1))
        gap = np.abs(theirs.flow - ours.flow).max() / ours.flow.max()
        row(name, theirs.label, their_ms, our_ms, their_ms / our_ms, f"by {gap:.0e}")


@click.command()
@click.argument("networks", nargs=-1)
def gpu(networks: tuple[str, ...]) -> None:
    """A GPU's rounds and whole runs, beside its bandwidth, the CPU, the paper, and JAX or CuPy.

    The peers take the first network, which must have no zones.
    """
    networks = networks or ("Cpl2500", "Philadelphia")
    try:
        free_device_memory(0, True)
    except pdrsim.InputError as error:
        raise click.ClickException(str(error)) from None
    for label, text in study.machine().items():
        click.echo(f"{label:<10} {text}")
    _rounds(networks)
    with tempfile.TemporaryDirectory() as folder:
        _whole_runs(networks, Path(folder) / "run.h5")
    _beside_peers(networks[0])
