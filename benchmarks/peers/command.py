"""Time users' rules beside their peers, once their flows are seen to agree."""

import importlib.util
import statistics
from functools import partial
from typing import Any

import click
import numba
import numpy as np

import pdrsim
from benchmarks.harness import ROOT, heading, in_turn, instance, row, seconds
from benchmarks.peers import in_numba, in_numpy
from benchmarks.peers.plain_rule import arrays_of

CHECKED_ROUNDS, REPEATS = 12, 5
BATCH_VALUES, FEWEST_ROUNDS = 20_000_000, 12  # A timed batch moves about so many flows.
TOLERANCE = 1e-4
SINGLE_STEPS = 500


def rule_named(rule: str) -> str:
    return f"{ROOT / 'scenarios/rules.py'}:{rule}"


def difference(ours: Any, theirs: Any) -> float:
    """The share of all flow in which the two differ."""
    return float(np.abs(theirs.flow - (flow := ours.flow)).sum(dtype=float) / flow.sum(dtype=float))


def _sides(network: str, rule: str) -> dict[str, Any]:
    ours = pdrsim.Simulation(instance(network, rule=rule_named(rule)))
    arrays = arrays_of(ours)
    sides = {"pdrsim": ours, "NumPy": in_numpy.RULES[rule](arrays)}
    if importlib.util.find_spec("jax"):
        from benchmarks.peers import in_jax

        sides["JAX"] = in_jax.peer(rule, arrays)
    if rule in in_numba.RULES:
        sides["Numba"] = in_numba.RULES[rule](arrays)
    return sides


def _checked(sides: dict[str, Any], rule: str) -> float:
    """Return the largest difference from pdrsim's flow, unless it is too large."""
    gaps = {name: difference(sides["pdrsim"], side) for name, side in sides.items()}
    for name, gap in gaps.items():
        if not gap <= TOLERANCE:
            raise click.ClickException(f"Under {rule}, {name}'s flow differs by {gap:.1e}.")
    return max(gaps.values())


def _compare(network: str, rule: str) -> float:
    sides = _sides(network, rule)
    for side in sides.values():
        side.step(CHECKED_ROUNDS)
    gap = _checked(sides, rule)
    rounds = max(BATCH_VALUES // sides["NumPy"].flow.size, FEWEST_ROUNDS)
    timers = [partial(seconds, partial(side.step, rounds)) for side in sides.values()]
    spent = {
        name: 1e6 * batch / rounds
        for name, batch in zip(sides, in_turn(timers, REPEATS), strict=True)
    }
    ratio = min(spent["NumPy"], spent.get("JAX", np.inf)) / spent["pdrsim"]
    times = (spent.get(name, "") for name in ("pdrsim", "NumPy", "JAX", "Numba"))
    row(network, rule, *times, ratio, f"by {gap:.0e}")
    return ratio


def _loop_of_steps(side: Any) -> None:
    for _ in range(SINGLE_STEPS):
        side.step()
        _ = side.imbalance


def _single_steps() -> None:
    heading("Abilene: a step and its imbalance", "pdrsim, µs", "NumPy, µs", "NumPy ÷ pdrsim")
    for rule, peer in {"eso": in_numpy.Lying, **in_numpy.RULES}.items():
        name = rule_named(rule) if rule in in_numpy.RULES else rule
        ours = pdrsim.Simulation(ROOT / "scenarios/default.yaml", set={"rule": name})
        sides = {"pdrsim": ours, "NumPy": peer(arrays_of(ours))}
        for side in sides.values():
            side.step(CHECKED_ROUNDS)
        _checked(sides, rule)
        timers = [partial(seconds, partial(_loop_of_steps, side)) for side in sides.values()]
        our_time, their_time = (1e6 * spent / SINGLE_STEPS for spent in in_turn(timers, 9))
        row(rule, our_time, their_time, their_time / our_time)


@click.command()
@click.argument("networks", nargs=-1)
def peers(networks: tuple[str, ...]) -> None:
    """Users' rules beside the same rules written by hand in NumPy, JAX and Numba.

    The networks must have no zones.
    """
    click.echo(f"Microseconds for a round. Numba's threads: {numba.get_num_threads()}.")
    if not importlib.util.find_spec("jax"):
        click.echo("JAX is not installed, so the ratios are to NumPy alone.")
    heading(
        *("Network", "Rule", "pdrsim", "NumPy and SciPy", "JAX", "Numba by hand"),
        *("Better of NumPy and JAX ÷ pdrsim", "Flows differ"),
    )
    ratios = [
        _compare(network, rule)
        for network in networks or ("Cpl150", "Cpl1000")
        for rule in in_numpy.RULES
    ]
    mean = statistics.geometric_mean(ratios)
    click.echo(f"\nThe least ratio is {min(ratios):.2f}, and the geometric mean is {mean:.2f}.")
    _single_steps()
