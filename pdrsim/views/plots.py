"""Convergence and utilisation of one run, or of several side by side."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pdrsim.agents.signals import OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.problem.network import utilisation
from pdrsim.simulation.replay import Replay
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.errors import printable
from pdrsim.trajectory import layout
from pdrsim.views.drawing import (
    LINES,
    NetworkMap,
    percent_axis,
    round_axes,
    styled,
    utilisation_legend,
)
from pdrsim.views.scene import FAILED, event_marks
from pdrsim.views.summary import headline

MOST_RESIDUALS = 200
PICTURES = ("png", "svg", "pdf")


class Plot(Figure):
    """It keeps its style when it is saved, and shows itself in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled():
            super().savefig(*arguments, **options)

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
    marker = "o" if len(values) == 1 else ""
    axes.plot(
        np.arange(len(values)) if rounds is None else rounds,
        values,
        style,
        color=LINES[index % len(LINES)],
        marker=marker,
        linewidth=1.8,
        label=label,
    )


def _one(figure: Figure, replays: Sequence[Replay]) -> None:
    (replay,) = replays
    stored, problem = replay.stored, replay.stored.experiment.final_problem
    axes = figure.subplot_mosaic("mz;mw;mr", width_ratios=(1.7, 1))
    title = f"{stored.settings['name']} · {headline(stored_summary(stored))}"
    figure.suptitle(printable(title), x=0.01, ha="left", fontsize=13, fontweight="bold")
    NetworkMap(axes["m"], problem.network).show(_final_utilisation(replay), problem.failed)
    axes["m"].set_title(
        "Utilisation of the " + ("proof's routing" if stored.summary else "last stored flow")
    )
    utilisation_legend(figure, axes["m"])
    _line(axes["z"], stored.scalars[:, OBJECTIVE], 0, "")
    _line(axes["w"], stored.scalars[:, WORST_IMBALANCE], 0, "imbalance")
    _line(axes["w"], stored.scalars[:, WORST_OVERLOAD], 1, "overload")
    axes["w"].legend()
    axes["w"].sharex(axes["z"])
    round_axes(axes["z"], "Objective z", event_marks(replay))
    round_axes(axes["w"], "Worst at any vertex or edge", event_marks(replay), labelled=False)
    _residuals(axes["r"], replays, event_marks(replay))
    axes["r"].sharex(axes["z"])


def _residuals(axes: Any, replays: Sequence[Replay], marks: list[tuple[int, str]]) -> None:
    lacking = False
    for index, replay in enumerate(replays):
        rounds, residuals = replay.residuals(MOST_RESIDUALS)
        _line(axes, residuals, index, "", rounds)
        lacking |= not len(rounds)
    round_axes(axes, "Residual" + " (a user's code needs --trust)" * lacking, marks, labelled=False)


def _several(figure: Figure, replays: Sequence[Replay]) -> None:
    axes = figure.subplot_mosaic("zzrrii;ooouuu")
    charts = {
        "z": (OBJECTIVE, "Objective z"),
        "i": (WORST_IMBALANCE, "Worst imbalance"),
        "o": (WORST_OVERLOAD, "Worst overload"),
    }
    stems = [replay.stored.path.stem for replay in replays]
    labels = []
    for index, replay in enumerate(replays):
        stored, summary = replay.stored, stored_summary(replay.stored)
        name = stored.path.stem if len(set(stems)) == len(stems) else str(stored.path)
        labels.append(
            printable(
                f"{name} ({stored.settings['rule']['name']}): {summary.verdict}, "
                f"{summary.rounds:,} rounds"
            )
        )
        for key, (column, _) in charts.items():
            _line(axes[key], stored.scalars[:, column], index, "")
        _line(axes["u"], np.sort(np.minimum(_final_utilisation(replay), 100))[::-1], index, "")
    figure.legend(axes["z"].lines, labels, loc="outside upper left", ncols=2)
    marks = sorted({mark for replay in replays for mark in event_marks(replay)})
    for key, (_, title) in charts.items():
        round_axes(axes[key], title, marks, labelled=key == "z")
    _residuals(axes["r"], replays, marks)
    axes["u"].axhline(1, color=FAILED, linewidth=1)
    axes["u"].set(title="Utilisation at the end", xlabel="Edges, fullest first", ylim=(0, None))
    percent_axis(axes["u"].yaxis)
