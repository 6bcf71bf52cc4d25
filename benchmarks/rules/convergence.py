"""How the rounds grow with the spectral gap, the distance from the limit, and delay."""

from pathlib import Path
from typing import Any

import click
import numpy as np
from scipy.stats import linregress, t

import pdrsim
from benchmarks.harness import heading, problem_of, row
from pdrsim.views.figures.charts import LINES, Plot, styled

RULES = ("wave", "accelerated", "eso", "agd", "gdm")
MOST_ROUNDS, SEEDS = 40_000, 3
NETWORKS: list[dict[str, Any]] = [
    *({"name": "ring", "vertices": size} for size in (12, 24, 48, 96)),
    *({"name": "torus", "rows": side, "columns": side} for side in (5, 10, 16)),
    *({"name": "expander", "vertices": size} for size in (32, 128)),
    *({"name": "small_world", "vertices": size} for size in (32, 128)),
    *({"name": "barbell", "clique": size} for size in (5, 10, 16)),
    {"name": "leaf_spine"},
]
TORUS = {"name": "torus", "rows": 6, "columns": 6}
# The setting, the rounds, whether it finished, the network and the seed.
Point = tuple[float, int, bool, str, int]


def _scenario(generator: dict[str, Any], seed: int, share: float) -> dict[str, Any]:
    """Twelve random demands, at a share of their limit."""
    scenario: dict[str, Any] = {
        "network": {"generator": {**generator, "capacity": [50, 150], "seed": seed}},
        "demands": {"generator": {"name": "random", "count": 12, "seed": seed}},
        "messages": {"seed": seed},
        "precision": "float64",
        "stop": {"max_rounds": MOST_ROUNDS},
        "record": False,
    }
    scenario["demands"]["scale"] = share * pdrsim.margin(scenario, gap=1e-5).bounds.lower
    return scenario


def spectral_gap(scenario: dict[str, Any]) -> float:
    """The second least eigenvalue of the normalised Laplacian."""
    network = problem_of(scenario).network
    adjacency = np.zeros((network.vertex_count,) * 2)
    np.add.at(adjacency, (network.tails, network.heads), 1)
    roots = np.sqrt(adjacency.sum(axis=1))
    return float(1 - np.linalg.eigvalsh(adjacency / np.outer(roots, roots))[-2])


def _measure(cases: list[tuple[float, dict[str, Any], dict[str, Any]]], rule: str) -> list[Point]:
    points = []
    for x, scenario, keys in cases:
        try:
            summary = pdrsim.run(scenario, set={"rule": rule, **keys})
            finished, rounds = summary.stopped != "max_rounds", summary.rounds
        except pdrsim.RunError:
            finished, rounds = False, MOST_ROUNDS
        generator = scenario["network"]["generator"]
        points.append((x, max(rounds, 1), finished, generator["name"], generator["seed"]))
    return points


def _report(axes: Any, rule: str, points: list[Point]) -> None:
    """Fit rounds = c × x^exponent to the runs that finished, with a c for each seed."""
    x, rounds, finished, names, seeds = map(np.array, zip(*points, strict=True))
    colour = LINES[RULES.index(rule)]
    axes.loglog(
        x[finished], rounds[finished], "o", color=colour, markersize=3, alpha=0.6, label=rule
    )
    axes.plot(x[~finished], rounds[~finished], "^", color=colour, fillstyle="none")
    if len(set(x[finished])) < 3:
        row(rule, "no fit", "–", f"{(~finished).sum()} of {len(x)}", "–")
        return
    logs, observed = np.log(x[finished]), np.log(rounds[finished])
    same_seed = seeds[finished, np.newaxis] == seeds[finished]
    centred = [v - same_seed @ v / same_seed.sum(axis=1) for v in (logs, observed)]
    if np.allclose(centred[1], 0):
        row(rule, "flat", "–", f"{(~finished).sum()} of {len(x)}", "–")
        return
    fit, freedom = linregress(*centred), len(logs) - 1 - len(set(seeds[finished]))
    error = fit.stderr * np.sqrt((len(logs) - 2) / freedom) * t.ppf(0.975, freedom)
    ends = np.array([logs.min(), logs.max()])
    line = observed.mean() + fit.slope * (ends - logs.mean())
    axes.plot(np.exp(ends), np.exp(line), color=colour, linewidth=1.4)
    misses = centred[1] - fit.slope * centred[0]
    groups = (
        names[finished]
        if len(set(names)) > 1
        else np.array([f"{value:g}" for value in x[finished]])
    )
    worst = max(set(groups), key=lambda group: abs(misses[groups == group].mean()))
    miss = f"{worst}: {np.exp(misses[groups == worst].mean()):.2g} times the fit"
    row(
        rule,
        f"{fit.slope:+.2f} ± {error:.2f}",
        f"{fit.rvalue**2:.2f}",
        f"{(~finished).sum()} of {len(x)}",
        miss,
    )


@click.command()
@click.option("--out", default="docs/convergence.png", type=Path, show_default=True)
def convergence(out: Path) -> None:
    """Every figure and the picture of docs/convergence.md."""
    seeds, stable = range(SEEDS), {"stop.when": "stable", "stop.tolerance": 1e-6}
    loose = [_scenario(generator, seed, 0.5) for generator in NETWORKS for seed in seeds]
    delivering = {"stop.when": lambda frame: frame.delivered >= 0.99}
    distances = 0.3, 0.1, 0.03, 0.01, 0.003
    experiments = {
        "Spectral gap, to deliver 99%": [(spectral_gap(s), s, delivering) for s in loose],
        "Spectral gap, to come to rest": [(spectral_gap(s), s, stable) for s in loose],
        "Distance below the limit": [
            (d, _scenario(TORUS, s, 1 - d), {}) for d in distances for s in seeds
        ],
        "Distance above the limit": [
            (d, _scenario(TORUS, s, 1 + d), {}) for d in distances for s in seeds
        ],
        "1 + delay": [
            (1 + delay, _scenario(TORUS, seed, 0.9), {"messages.delay": delay})
            for delay in (0, 1, 3, 7, 15, 31)
            for seed in seeds
        ],
    }
    with styled():
        figure = Plot((13, 7), layout="constrained")
        *panels, spare = figure.subplots(2, 3).flat
        for axes, (label, cases) in zip(panels, experiments.items(), strict=True):
            heading(label, "Exponent, with 95% limits", "R²", "Unfinished", "Worst miss")
            for rule in RULES:
                _report(axes, rule, _measure(cases, rule))
            axes.set(xlabel=label, ylabel="Rounds")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter("{x:,g}")
                axis.set_minor_formatter("")
        axes.plot([], [], "^", color="grey", fillstyle="none", label="unfinished")
        spare.axis("off")
        spare.legend(*axes.get_legend_handles_labels(), loc="center", markerscale=2)
    figure.savefig(out, dpi=90)
