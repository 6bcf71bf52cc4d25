"""pdrsim.plot, and its figures of runs: one in full, several side by side, or one quantity."""

import os
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.agents.signals import RESIDUAL
from pdrsim.problem.network import utilisation
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.simulation.cases import CaseSummary
from pdrsim.simulation.summary import Summary, stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import counted, printable, quote, suggest
from pdrsim.trajectory import layout
from pdrsim.trajectory.replay import Replay
from pdrsim.views.figures import charts, sweeps
from pdrsim.views.figures.charts import Plot
from pdrsim.views.figures.labels import RunLine, lines_of, measure_words
from pdrsim.views.figures.network import NetworkMap, utilisation_colours
from pdrsim.views.scene import ERRORS, FAILED, event_marks, measures_of, scalars_of, top_of_scale
from pdrsim.views.text.summary import credit, headline, verdict_counts
from pdrsim.views.trajectory import SCALARS, Trajectory

FEWEST_RESIDUALS, MOST_RESIDUALS, BARS = 5, 200, 14
MOST_POINTS = 5000  # In a band.
Curve = tuple[Array, Array]


@charts.styled()
def plot(things: Any, *, y: str | None = None, trust: bool = False) -> Plot:
    """A Matplotlib figure of what `sweep` returned, or of one or several trajectories.

    A trajectory may be open, a path, or the result of a recorded run. A path may also lead to a
    sweep's CSV or JSON. With `trust`, working out the residual may run a file's stored functions.

    `y` names one quantity to draw, such as delivered or a metric: by round for trajectories, and
    against the varied setting for a sweep. Runs that differ only in their seeds make a band.
    """
    if not isinstance(y, str | None):
        raise InputError(f'plot: y is {quote(y)}. Give one name, such as "delivered".')
    single = isinstance(things, str | Trajectory) or not isinstance(things, Iterable)
    things = [things] if single else list(things)
    if not things:
        raise InputError("plot: there is nothing to draw. Give a sweep's cases, or trajectories.")
    if all(isinstance(thing, CaseSummary) for thing in things):
        if not (points := sweeps.points_of(case.as_dict() for case in things)):
            raise InputError("plot: these cases are failures or errors. Give a sweep with vary=.")
        return sweeps.draw(points, y)
    paths = [Path(thing) for thing in things if isinstance(thing, str | os.PathLike)]
    if tables := [path for path in paths if path.suffix.lower() in (".csv", ".json")]:
        if len(tables) < len(things):
            raise InputError("A picture shows either runs or sweeps. Name files of one kind.")
        return sweeps.draw([point for path in tables for point in sweeps.read(path)], y)
    with ExitStack() as opened:
        replays = [_open(thing, trust, opened)._replay for thing in things]
        if y is not None:
            return _one_quantity(replays, y)
        return _one_run(replays[0]) if len(replays) == 1 else _several_runs(replays)


def _open(thing: Any, trust: bool, opened: ExitStack) -> Trajectory:
    if isinstance(thing, Trajectory):
        return thing
    if isinstance(thing, Summary) and not (thing := thing.trajectory):
        raise InputError("plot: this run was not recorded. Run it again with record.file.")
    if not isinstance(thing, str | os.PathLike):
        raise InputError(
            f"plot: a {type(thing).__name__} cannot be drawn. Give a sweep's cases, or "
            "trajectories. A Simulation can save() one."
        )
    return opened.enter_context(Trajectory(thing, trust))


def _one_quantity(replays: Sequence[Replay], name: str) -> Plot:
    known = [*SCALARS, *(metric for run in replays for metric in run.stored.metrics)]
    if name not in known:
        raise InputError(f"plot: these runs have no {quote(name)}. {suggest(name, known)}")
    for run in replays:
        if name not in (*SCALARS, *run.stored.metrics):
            raise InputError(
                f"{run.stored.path} has no metric {quote(name)}. Leave that run out, or repeat it "
                "with this under metrics."
            )
        if name == "residual" and not run.has_residuals:
            run.require_trust("the residual was not recorded, and working it out")
    figure, lines = Plot(charts.PAPER_SIZE, layout="constrained"), lines_of(replays)
    _by_round(axes := figure.subplots(), lines, name, asked=True)
    axes.set(ylabel=textwrap.fill(axes.get_title("left"), 44), title="")
    figure.explain(axes.lines, [line.label for line in lines], [len(line.runs) for line in lines])
    return figure


def _one_run(replay: Replay) -> Plot:
    stored, summary = replay.stored, stored_summary(replay.stored)
    names = [name for name in _worth_charting([replay]) if name != "worst_overload"]
    if answer_of(summary).is_total and "residual" in names:
        names.remove("residual")
    panels = names if "residual" in names else [*names, "bars"]
    figure = Plot((12.8, 7.2), layout="constrained")
    axes = figure.subplot_mosaic([["map", panel] for panel in panels], width_ratios=(1.7, 1))
    by = f"Worked out by {credit(summary, stored.routed)}." if stored.summary else ""
    figure.headline(f"{stored.settings['name']} · {headline(summary)}", by, letters=112, size=13)
    _map(axes["map"], replay, summary.bottleneck or [])
    if "bars" in axes:
        _bars(axes["bars"], replay, BARS // len(panels) + (1 if names else 0))
    for name in names:
        if name == "worst_imbalance":
            _worst(axes[name], replay)
        else:
            _by_round(axes[name], [RunLine("", [replay], 0)], name, named=name == names[0])
        axes[name].sharex(axes[names[0]])
        axes[name].set_xlabel("Round" if name == names[-1] else "")
    return figure


def _several_runs(replays: Sequence[Replay]) -> Plot:
    names, lines = [*_worth_charting(replays), "proof"], lines_of(replays)
    half, figure = (len(names) + 1) // 2, Plot((13, 7), layout="constrained")
    rows = [row for row in (names[:half], names[half:]) if row]
    axes = figure.subplot_mosaic([[n for n in row for _ in range(6 // len(row))] for row in rows])
    for name in names[:-1]:
        _by_round(axes[name], lines, name, named=name == names[0])
    proof, title = axes["proof"], "Utilisation in the proof's routing"
    for index, line in enumerate(lines):
        shares = (np.sort(np.minimum(_final_utilisation(run), 100))[::-1] for run in line.runs)
        _draw_curves(proof, index, [(np.arange(len(own)), own) for own in shares])
    proof.axhline(1, color=FAILED, linewidth=1)
    proof.set(title=title, xlabel="Edges, fullest first", ylim=(0, None))
    charts.percent_axis(proof.yaxis)
    figure.explain(proof.lines, list(map(_outcome, lines)), [len(line.runs) for line in lines])
    return figure


def _outcome(line: RunLine) -> str:
    summaries = [stored_summary(run.stored) for run in line.runs]
    if len(summaries) == 1:
        return f"{line.label}: {summaries[0].verdict}, {counted(summaries[0].rounds, 'round')}"
    rounds = np.median([summary.rounds for summary in summaries])
    verdicts = verdict_counts(summary.verdict for summary in summaries)
    return f"{line.label}: {verdicts}, a median of {rounds:,.0f} rounds"


def _worth_charting(replays: Sequence[Replay]) -> list[str]:
    """The quantities whose chart over the rounds would show something."""
    moving = [replay for replay in replays if replay.stored.length > 1]
    found = [name for name in ERRORS if any(scalars_of(run)[name].any() for run in moving)]
    if found and any(map(_has_residual_curve, moving)):
        found.append("residual")
    return ["delivered", *found] if any("delivered" in measures_of(r) for r in moving) else found


def _has_residual_curve(replay: Replay) -> bool:
    """A residual that was not recorded is known only in the keyframes, of which a city has few."""
    stored = replay.stored
    enough = len(stored.keyframes) >= min(FEWEST_RESIDUALS, stored.length - 1)
    return (enough and replay.may_recompute) or np.isfinite(stored.scalars[:, RESIDUAL]).any()


def _curve(replay: Replay, name: str, asked: bool) -> Curve:
    """If an old file's `delivered` is `asked` for, it is worked out, however long that takes."""
    if name == "residual":
        return replay.residuals(MOST_RESIDUALS)
    if name == "delivered" and asked:
        return np.arange(replay.stored.length), replay.delivered
    known = scalars_of(replay) if name in ERRORS else measures_of(replay)
    return np.arange(len(values := known.get(name, np.empty(0)))), values


def _by_round(
    axes: Any, lines: list[RunLine], name: str, named: bool = True, asked: bool = False
) -> None:
    title, events = printable(measure_words(name)), set()
    for index, (_, runs, first) in enumerate(lines):
        curves = (_curve(run, name, asked) for run in runs)
        _draw_curves(axes, index, [(rounds + first, values) for rounds, values in curves])
        shared = set.intersection(*(set(event_marks(run)) for run in runs))  # Churn goes by seed.
        events |= {(round + first, text) for round, text in shared}
    if name == "residual" and not all(run.has_residuals for line in lines for run in line.runs):
        title += " (a user's code needs --trust)"
    charts.round_axes(axes, title, sorted(events), named, is_share=name == "delivered")


def _draw_curves(axes: Any, index: int, curves: Sequence[Curve]) -> Any:
    """Draw some curves as one line with a band.

    A curve keeps its last value where it has none, as after its run has ended. That would soon
    look like a stall, so the line ends once most of the curves have.
    """
    curves = [(x[~np.isnan(y)], y[~np.isnan(y)]) for x, y in curves if not np.isnan(y).all()]
    x, y = curves[0] if curves else np.empty((2, 0))
    spread = np.array([y, y, y])
    if len(curves) > 1:
        x = np.unique(np.concatenate([own for own, _ in curves]))
        first = max(own[0] for own, _ in curves)
        last = sorted(own[-1] for own, _ in curves)[len(curves) // 2]
        x = x[(x >= first) & (x <= max(first, last))]
        x = x[np.unique(np.linspace(0, len(x) - 1, MOST_POINTS).astype(int))]
        held = np.array([y[np.searchsorted(own, x, "right") - 1] for own, y in curves])
        spread = np.array([held.min(axis=0), np.median(held, axis=0), held.max(axis=0)])
    return charts.draw_band(axes, index, x, spread)


def _worst(axes: Any, replay: Replay) -> None:
    for index, label in enumerate(("imbalance", "overload")):
        if (curve := _curve(replay, f"worst_{label}", False))[1].any():
            _draw_curves(axes, index, [curve]).set_label(label)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0).set_in_layout(False)
    charts.round_axes(axes, "Worst anywhere", event_marks(replay), named=False)


def _final_utilisation(replay: Replay) -> Array:
    """Of the proof's routing, or of the last stored flow if the run has not ended."""
    stored, problem = replay.stored, replay.stored.experiment.final_problem
    last = len(stored.frame_rounds) - 1
    load = stored.read("proof/load") if stored.summary else stored.read(layout.LOAD, last)
    return utilisation(problem.network.pooled(load.astype(float)), problem.capacities)


def _map(axes: Any, replay: Replay, bottleneck: list[int]) -> None:
    stored, shares = replay.stored, _final_utilisation(replay)
    problem = stored.experiment.final_problem
    network_map = NetworkMap(axes, problem.network, top_of_scale(replay, shares))
    network_map.show(shares, problem.capacities)
    network_map.mark(bottleneck)
    network_map.add_legend()
    whose = "The proof's routing" if stored.summary else "The last stored flow"
    if stored.summary and stored.length > 1:
        whose += ", worked out centrally from the agents' last flow"
    axes.set_title(whose + (", with the bottleneck in yellow" if bottleneck else ""))


def _bars(axes: Any, replay: Replay, count: int) -> None:
    """The busiest links, or under costs those on which the traffic spends the most."""
    stored, network = replay.stored, replay.stored.experiment.problem.network
    if costed := answer_of(stored_summary(stored)).measure:
        values = stored.charges()[0] * network.pooled(stored.read("proof/load"))
    else:
        values = _final_utilisation(replay)
        axes.axvline(1, color=FAILED, linewidth=1)
        charts.percent_axis(axes.xaxis)
    edges = network.counted_once(np.argsort(-values, kind="stable"))[:count]
    colours = charts.LINES[0] if costed else utilisation_colours(values[edges])
    axes.barh(-np.arange(len(edges)), values[edges], 0.7, color=colours)
    axes.set_yticks(-np.arange(len(edges)), [printable(network.edge_name(e))[:36] for e in edges])
    axes.set_title(f"The most {costed}, in all" if costed else "The busiest links")
    axes.set_ylim(-max(len(edges), count // 2) + 0.4, 0.6)
