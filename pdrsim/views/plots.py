"""Convergence and utilisation of one run, or of several side by side."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pdrsim.agents.signals import OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.goals.catalogue import answer_of
from pdrsim.problem.network import utilisation
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.errors import printable
from pdrsim.trajectory import layout
from pdrsim.trajectory.replay import Replay
from pdrsim.views.comparison import fork_round
from pdrsim.views.drawing import (
    LINES,
    NetworkMap,
    fullest_shown,
    percent_axis,
    round_axes,
    styled,
    utilisation_colours,
    utilisation_legend,
)
from pdrsim.views.fonts import fit_fonts
from pdrsim.views.scene import FAILED, event_marks
from pdrsim.views.summary import agents_text, headline, what_differs

MOST_RESIDUALS, BARS, TITLE_LETTERS = 200, 14, 112
CHARTS = {
    "z": (OBJECTIVE, "Objective z"),
    "i": (WORST_IMBALANCE, "Worst imbalance"),
    "o": (WORST_OVERLOAD, "Worst overload"),
}
PICTURES = ("png", "svg", "pdf")


class Plot(Figure):
    """It keeps its style when it is saved, and shows itself in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled():
            fit_fonts(self)
            super().savefig(*arguments, **options)

    def draw(self, renderer: Any) -> None:
        """A notebook or a window may draw it without saving it."""
        with styled():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=80)
        return picture.getvalue()


def draw(replays: Sequence[Replay]) -> Plot:
    with styled():
        figure = Plot((12.8, 7.2) if len(replays) == 1 else (13, 7), layout="constrained")
        (_one if len(replays) == 1 else _several)(figure, replays)
    return figure


def _final_utilisation(replay: Replay) -> Array:
    """Of the proof's routing, or of the last stored flow if the run has not ended."""
    stored, problem = replay.stored, replay.stored.experiment.final_problem
    load = (
        stored.read("proof/load")
        if stored.summary
        else stored.read(layout.LOAD, len(stored.frame_rounds) - 1)
    )
    return utilisation(problem.network.pooled(load.astype(float)), problem.capacities)


def _line(axes: Any, values: Array, index: int, label: str, rounds: Array | None = None) -> None:
    style = ("-", "--", "-.", ":")[index % 4]
    rounds, colour = np.arange(len(values)) if rounds is None else rounds, LINES[index % len(LINES)]
    axes.plot(rounds, values, style, color=colour, linewidth=1.8, label=label)


def _one(figure: Figure, replays: Sequence[Replay]) -> None:
    (replay,) = replays
    stored, problem = replay.stored, replay.stored.experiment.final_problem
    summary, shares = stored_summary(stored), _final_utilisation(replay)
    charts = _charts(replays)
    charts = charts.replace("r", "") if answer_of(summary).is_total else charts
    panels = "z" * ("z" in charts) + "w" * bool({"i", "o"} & set(charts)) + "rb"["r" not in charts]
    axes = figure.subplot_mosaic([["m", panel] for panel in panels], width_ratios=(1.7, 1))
    title = f"{stored.settings['name']} · {headline(summary, summary.bottleneck is not None)}"
    lines = [title, *[agents_text(summary.agents or {})] * bool(summary.rounds)]
    # Matplotlib's own wrapping would read dollar signs as mathematics.
    title = "\n".join(textwrap.fill(printable(line), TITLE_LETTERS) for line in lines)
    figure.suptitle(title, x=0.01, ha="left", fontsize=13, fontweight="bold")
    full = None if replay.goal.limits_load else fullest_shown(shares)
    network_map = NetworkMap(axes["m"], problem.network)
    network_map.show(shares, problem.capacities, full)
    network_map.mark(summary.bottleneck or [])
    axes["m"].set_title(
        ("The proof's routing" if stored.summary else "The last stored flow")
        + ", with the bottleneck in yellow" * bool(summary.bottleneck)
    )
    utilisation_legend(figure, axes["m"], full)
    if "b" in axes:
        _bars(axes["b"], replay, shares, BARS if len(panels) == 1 else BARS // 2)
    _convergence(axes, replay, charts)


def _charts(replays: Sequence[Replay]) -> str:
    """The keys of the charts over rounds that would show something."""
    moving = [replay for replay in replays if replay.stored.length > 1]
    found = [
        key
        for key, (column, _) in CHARTS.items()
        if any(r.stored.scalars[:, column].any() for r in moving)
    ]
    return "".join(found) + "r" * any(replay.has_residuals for replay in moving if found)


def _bars(axes: Any, replay: Replay, shares: Array, count: int) -> None:
    """The busiest links, or under costs those on which the traffic spends the most."""
    stored, network = replay.stored, replay.stored.experiment.problem.network
    values, title = shares, "The busiest links"
    if costed := answer_of(stored_summary(stored)).measure:
        values = stored.charges()[0] * network.pooled(stored.read("proof/load"))
        title = f"The most {costed}, in all"
    edges = network.counted_once(np.argsort(-values, kind="stable"))[:count]
    colours = LINES[0] if costed else utilisation_colours(shares[edges])
    axes.barh(-np.arange(len(edges)), values[edges], 0.7, color=colours)
    axes.set_yticks(-np.arange(len(edges)), [printable(network.edge_name(e))[:36] for e in edges])
    axes.set(title=title, ylim=(-max(len(edges), count // 2) + 0.4, 0.6))
    if not costed:
        axes.axvline(1, color=FAILED, linewidth=1)
        percent_axis(axes.xaxis)


def _convergence(axes: dict[str, Any], replay: Replay, charts: str) -> None:
    scalars, marks = replay.stored.scalars, event_marks(replay)
    if "z" in axes:
        _line(axes["z"], scalars[:, OBJECTIVE], 0, "")
        round_axes(axes["z"], "Objective z", marks)
    if "w" in axes:
        for index, (key, label) in enumerate((("i", "imbalance"), ("o", "overload"))):
            if key in charts:
                _line(axes["w"], scalars[:, CHARTS[key][0]], index, label)
        axes["w"].legend()
        round_axes(axes["w"], "Worst at any vertex or edge", marks, labelled=False)
    if "r" in axes:
        _residuals(axes["r"], [replay], marks)
    for key in {"w", "r"} & set(axes) if "z" in axes else ():
        axes[key].sharex(axes["z"])


def _first_round(replay: Replay, replays: Sequence[Replay]) -> int:
    """A fork is drawn from the round at which it left another of these runs."""
    return next(filter(None, (fork_round(replay, other) for other in replays)), 0)


def _residuals(axes: Any, replays: Sequence[Replay], marks: list[tuple[int, str]]) -> None:
    lacking = False
    for index, replay in enumerate(replays):
        rounds, residuals = replay.residuals(MOST_RESIDUALS)
        _line(axes, residuals, index, "", rounds + _first_round(replay, replays))
        lacking |= not len(rounds)
    round_axes(axes, "Residual" + " (a user's code needs --trust)" * lacking, marks, labelled=False)


def _several(figure: Figure, replays: Sequence[Replay]) -> None:
    keys = _charts(replays)
    upper, lower = keys[: (len(keys) + 2) // 2], keys[(len(keys) + 2) // 2 :] + "u"
    rows = (upper, lower) if keys else (lower,)
    axes = figure.subplot_mosaic(
        ";".join("".join(k * (6 // len(row)) for k in row) for row in rows)
    )
    charts = {key: chart for key, chart in CHARTS.items() if key in keys}
    stems = [replay.stored.path.stem for replay in replays]
    labels, (shared, own) = [], what_differs([stored_summary(replay.stored) for replay in replays])
    for index, replay in enumerate(replays):
        stored, summary = replay.stored, stored_summary(replay.stored)
        name = stored.path.stem if len(set(stems)) == len(stems) else str(stored.path)
        name += f" ({own[index]})" * bool(own[index])
        labels.append(printable(f"{name}: {summary.verdict}, {summary.rounds:,} rounds"))
        rounds = _first_round(replay, replays) + np.arange(stored.length)
        for key, (column, _) in charts.items():
            _line(axes[key], stored.scalars[:, column], index, "", rounds)
        _line(axes["u"], np.sort(np.minimum(_final_utilisation(replay), 100))[::-1], index, "")
    figure.legend(
        axes["u"].lines,
        labels,
        loc="outside upper left",
        ncols=1 + (max(map(len, labels)) < 75),
        title=printable(f"All: {shared}") if shared else None,
        alignment="left",
    )
    marks = sorted(
        {
            (round + _first_round(replay, replays), text)
            for replay in replays
            for round, text in event_marks(replay)
        }
    )
    for key, (_, title) in charts.items():
        round_axes(axes[key], title, marks, labelled=key == "z")
    if "r" in keys:
        _residuals(axes["r"], replays, marks)
    axes["u"].axhline(1, color=FAILED, linewidth=1)
    title = "Utilisation in the proof's routing"
    axes["u"].set(title=title, xlabel="Edges, fullest first", ylim=(0, None))
    percent_axis(axes["u"].yaxis)
