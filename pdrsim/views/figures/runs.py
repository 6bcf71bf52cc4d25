"""Convergence and utilisation of one run, or of several side by side."""

import io
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pdrsim.agents.signals import OBJECTIVE, RESIDUAL, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.problem.network import utilisation
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, printable, quote, suggest
from pdrsim.trajectory import layout
from pdrsim.trajectory.replay import Replay
from pdrsim.views.figures.charts import fit_fonts
from pdrsim.views.figures.labels import measure_words
from pdrsim.views.figures.network import (
    LINES,
    NetworkMap,
    percent_axis,
    round_axes,
    styled,
    utilisation_colours,
    utilisation_legend,
)
from pdrsim.views.scene import FAILED, event_marks, fullest_shown, measures_of
from pdrsim.views.series import Series, band_words, draw_line, series_of
from pdrsim.views.text.summary import credit, headline, verdict_counts

FEWEST_RESIDUALS, MOST_RESIDUALS, BARS, TITLE_LETTERS = 5, 200, 14, 112
SCALARS = {"objective": OBJECTIVE, "worst_imbalance": WORST_IMBALANCE}
SCALARS["worst_overload"] = WORST_OVERLOAD
PAPER_SIZE = (6.4, 4.0)  # Inches. It is about the width of a page's text.
LETTERS_PER_INCH, KEY_LETTERS = 12, 8  # In a legend. The second is the width of a line's sample.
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


def draw(replays: Sequence[Replay], y: str | None = None) -> Plot:
    """With `y`, it is one chart of that quantity by round."""
    with styled():
        if y is not None:
            _chart_alone(figure := Plot(PAPER_SIZE, layout="constrained"), replays, y)
        elif len(replays) == 1:
            _one(figure := Plot((12.8, 7.2), layout="constrained"), replays[0])
        else:
            _several(figure := Plot((13, 7), layout="constrained"), replays)
    return figure


def _curve(replay: Replay, name: str) -> tuple[Array, Array]:
    """Rounds, and the values in them. There are none if they are not to hand."""
    if name in SCALARS:
        values = replay.stored.scalars[:, SCALARS[name]]
    elif name == "residual":
        return replay.residuals(MOST_RESIDUALS)
    else:
        values = measures_of(replay).get(name, np.empty(0))
    return np.arange(len(values)), values


def _by_round(
    axes: Any,
    lines: list[Series],
    name: str,
    labelled: bool,
    curve: Callable[[Replay, str], tuple[Array, Array]] = _curve,
) -> None:
    lacking, marks = False, set()
    for index, (label, runs, first) in enumerate(lines):
        curves = [curve(run, name) for run in runs]
        draw_line(axes, index, [(rounds + first, values) for rounds, values in curves], label)
        lacking |= name == "residual" and not all(len(rounds) for rounds, _ in curves)
        # Under churn, each seed has events of its own.
        shared = set.intersection(*(set(event_marks(run)) for run in runs))
        marks |= {(round + first, text) for round, text in shared}
    title = printable(measure_words(name)) + (" (a user's code needs --trust)" if lacking else "")
    round_axes(axes, title, sorted(marks), labelled, is_share=name == "delivered")


def _chart_alone(figure: Figure, replays: Sequence[Replay], name: str) -> None:
    known = [*SCALARS, "delivered", "residual", *(n for r in replays for n in r.stored.metrics)]
    if name not in known:
        raise InputError(f"plot: these runs have no {quote(name)}. {suggest(str(name), known)}")
    for replay in replays:
        if name not in (*SCALARS, "delivered", "residual", *replay.stored.metrics):
            raise InputError(
                f"{replay.stored.path} has no metric {quote(name)}. Leave that run out, or repeat "
                "it with this under metrics."
            )

    def curve(replay: Replay, name: str) -> tuple[Array, Array]:
        """An old file's `delivered` is worked out, however long that takes."""
        if name == "delivered":
            return np.arange(replay.stored.length), replay.delivered
        if name == "residual" and not replay.has_residuals:
            replay.require_trust("the residual was not recorded, and working it out")
        return _curve(replay, name)

    axes, lines = figure.subplots(), series_of(replays)
    _by_round(axes, lines, name, True, curve)
    axes.set(ylabel=textwrap.fill(axes.get_title("left"), 44), title="")
    add_legend(figure, axes.lines[: len(lines)], [line.label for line in lines])
    figure.suptitle(band_words([len(line.runs) for line in lines]), x=0.01, ha="left", fontsize=10)


def add_legend(figure: Figure, lines: Sequence[Any], labels: Sequence[str]) -> None:
    """Below the charts, in as many columns as fit. The figure grows to make room."""
    letters = int(figure.get_figwidth() * LETTERS_PER_INCH)
    labels = [textwrap.fill(label, letters - KEY_LETTERS) for label in labels]
    columns = max(letters // (max(map(len, labels)) + KEY_LETTERS), 1)
    figure.legend(lines, labels, loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.22 * -(-len(labels) // columns))


def _final_utilisation(replay: Replay) -> Array:
    """Of the proof's routing, or of the last stored flow if the run has not ended."""
    stored, problem = replay.stored, replay.stored.experiment.final_problem
    load = (
        stored.read("proof/load")
        if stored.summary
        else stored.read(layout.LOAD, len(stored.frame_rounds) - 1)
    )
    return utilisation(problem.network.pooled(load.astype(float)), problem.capacities)


def _one(figure: Figure, replay: Replay) -> None:
    stored, shares = replay.stored, _final_utilisation(replay)
    summary = stored_summary(stored)
    left_out = (
        ("worst_overload", "residual") if answer_of(summary).is_total else ("worst_overload",)
    )
    charts = [name for name in _charts([replay]) if name not in left_out]
    panels = charts if "residual" in charts else [*charts, "bars"]
    axes = figure.subplot_mosaic([["map", panel] for panel in panels], width_ratios=(1.7, 1))
    lines = [f"{stored.settings['name']} · {headline(summary, summary.bottleneck is not None)}"]
    if stored.summary:
        lines.append(f"Worked out by {credit(summary, stored.routed)}.")
    # Matplotlib's own wrapping would read dollar signs as mathematics.
    title = "\n".join(textwrap.fill(printable(line), TITLE_LETTERS) for line in lines)
    figure.suptitle(title, x=0.01, ha="left", fontsize=13, fontweight="bold")
    _map(axes["map"], replay, shares)
    if "bars" in axes:
        _bars(axes["bars"], replay, shares, BARS // len(panels) + bool(charts))
    for name in charts:
        if name == "worst_imbalance":
            _worst(axes[name], replay)
        else:
            _by_round(axes[name], [Series("", [replay], 0)], name, labelled=name == charts[0])
        axes[name].sharex(axes[charts[0]])
        axes[name].set_xlabel("Round" if name == charts[-1] else "")


def _map(axes: Any, replay: Replay, shares: Array) -> None:
    stored, problem = replay.stored, replay.stored.experiment.final_problem
    bottleneck = stored_summary(stored).bottleneck or []
    full = None if replay.goal.limits_load else fullest_shown(shares)
    network_map = NetworkMap(axes, problem.network)
    network_map.show(shares, problem.capacities, full)
    network_map.mark(bottleneck)
    whose = "The proof's routing" if stored.summary else "The last stored flow"
    if stored.summary and stored.length > 1:
        whose += ", worked out centrally from the agents' last flow"
    axes.set_title(whose + (", with the bottleneck in yellow" if bottleneck else ""))
    utilisation_legend(axes.figure, axes, full)


def _worst(axes: Any, replay: Replay) -> None:
    for index, label in enumerate(("imbalance", "overload")):
        if (curve := _curve(replay, f"worst_{label}"))[1].any():
            draw_line(axes, index, [curve], label)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0).set_in_layout(False)
    round_axes(axes, "Worst anywhere", event_marks(replay), labelled=False)


def _has_residual_curve(replay: Replay) -> bool:
    """Unless it was recorded, it is known only in the keyframes, of which a city has too few."""
    stored = replay.stored
    if np.isfinite(stored.scalars[:, RESIDUAL]).any():
        return True
    return replay.may_recompute and len(stored.keyframes) >= min(
        FEWEST_RESIDUALS, stored.length - 1
    )


def _charts(replays: Sequence[Replay]) -> list[str]:
    """The charts over rounds that would show something."""
    moving = [replay for replay in replays if replay.stored.length > 1]
    found = [name for name in SCALARS if any(_curve(run, name)[1].any() for run in moving)]
    if found and any(map(_has_residual_curve, moving)):
        found.append("residual")
    return ["delivered", *found] if any("delivered" in measures_of(r) for r in moving) else found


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


def _several(figure: Figure, replays: Sequence[Replay]) -> None:
    names, lines = [*_charts(replays), "proof"], series_of(replays)
    half = (len(names) + 1) // 2
    rows = [row for row in (names[:half], names[half:]) if row]
    axes = figure.subplot_mosaic([[n for n in row for _ in range(6 // len(row))] for row in rows])
    for name in names[:-1]:
        _by_round(axes[name], lines, name, labelled=name == names[0])
    for index, line in enumerate(lines):
        shares = (np.sort(np.minimum(_final_utilisation(run), 100))[::-1] for run in line.runs)
        draw_line(axes["proof"], index, [(np.arange(len(own)), own) for own in shares])
    labels = [f"{line.label}: {_outcome(line.runs)}" for line in lines]
    add_legend(figure, axes["proof"].lines[: len(lines)], labels)
    figure.suptitle(band_words([len(line.runs) for line in lines]), x=0.01, ha="left")
    axes["proof"].axhline(1, color=FAILED, linewidth=1)
    title = "Utilisation in the proof's routing"
    axes["proof"].set(title=title, xlabel="Edges, fullest first", ylim=(0, None))
    percent_axis(axes["proof"].yaxis)


def _outcome(runs: Sequence[Replay]) -> str:
    summaries = [stored_summary(run.stored) for run in runs]
    if len(runs) == 1:
        return f"{summaries[0].verdict}, {counted(summaries[0].rounds, 'round')}"
    rounds = np.median([summary.rounds for summary in summaries])
    verdicts = verdict_counts(summary.verdict for summary in summaries)
    return f"{verdicts}, a median of {rounds:,.0f} rounds"
