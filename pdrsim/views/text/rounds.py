"""A replay in the terminal: each round's scalars, its fullest edges and its highest vertices."""

import math
import time
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import repeat
from typing import Any

import click
import numpy as np

from pdrsim.simulation.summary import stored_summary
from pdrsim.support.files import in_use
from pdrsim.support.wording import percent, printable
from pdrsim.trajectory.inspection import keeps_headroom
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.replay import Replay
from pdrsim.views import scene as scenes
from pdrsim.views.scene import Scene, goes_by_loads, scalars_of, scene_at
from pdrsim.views.text import TextColumn, columns_of, table_lines
from pdrsim.views.text.summary import headline

EDGES, VERTICES, BAR = 10, 4, 20
PLAYED_FRAMES, FRAME_SECONDS = 150, 0.08
POLL_SECONDS = 0.5  # A run commits about as often.
BLUE, ORANGE = 68, 214  # The nearest of a terminal's 256 colours to those of the pictures.


def play(replay: Replay, follow: bool, trust: bool) -> None:
    """A terminal shows each round in place of the last, and a pipe gets a line for each."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    summary, shown = stored_summary(replay.stored), -1
    follow = follow and summary.stopped == "running"
    by_loads = follow or goes_by_loads(replay)
    if follow:
        rounds = _latest_rounds(replay.stored, trust)
    else:
        rounds = zip(repeat(replay), scenes.shown_rounds(replay, PLAYED_FRAMES, by_loads))
    with Live(auto_refresh=False) if Console().is_terminal else nullcontext() as screen:
        for source, round in rounds:
            if round != shown and screen:
                tables = _tables(source, scene_at(source, round, by_loads))
                screen.update(Text.from_ansi(tables), refresh=True)
                time.sleep(FRAME_SECONDS)
            elif round != shown:
                click.echo(_line(source, scene_at(source, round, by_loads)))
            shown = round
            if follow:
                summary = stored_summary(source.stored)
    click.echo(headline(summary))


def _latest_rounds(opened: StoredRun, trust: bool) -> Iterator[tuple[Replay, int]]:
    """Look at a running file again and again, until the run has ended."""
    path = opened.path
    opened.close()  # HDF5 would show every later reader what this one saw.
    while True:
        running = in_use(path)  # Asked first, so that the last look sees the whole run.
        with StoredRun(path) as stored:
            replay = Replay(stored, trust)
            yield replay, scenes.rounds_with_loads(replay, [stored.length - 1])[0]
        if not running or stored.summary:
            return
        time.sleep(POLL_SECONDS)


def round_data(replay: Replay, round: int) -> dict[str, Any]:
    def finite(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    is_stored = replay.stored_frame(round) is not None
    scene = scene_at(replay, round, goes_by_loads(replay) and not is_stored)
    return {
        "round": round,
        **{name: finite(values[round]) for name, values in scalars_of(replay).items()},
        "metrics": {name: finite(values[round]) for name, values in replay.stored.metrics.items()},
        "stored": is_stored,
        "drift": finite(scene.frame.drift) if scene.frame else 0.0,
        "load": scene.load.tolist(),
        "congestion": scene.congestion.tolist(),
    }


def round_text(replay: Replay, round: int) -> str:
    """The round has its heights too, unless they would need the user's trust."""
    by_loads = not replay.may_recompute and replay.stored_frame(round) is None
    return _tables(replay, scene_at(replay, round, by_loads))


def _line(replay: Replay, scene: Scene) -> str:
    stored, round, frame = replay.stored, scene.round, scene.frame
    if stored.length == 1 and stored.summary:
        return "The first flow. No round was run."
    origin = "stored" if frame else "stored loads"
    if frame and not frame.stored:
        origin = "recomputed exactly"
    if frame and frame.drift:
        origin = f"recomputed, with a drift of {frame.drift:.1e}"
    text = f"Round {round:,} of {stored.length - 1:,} ({origin})"
    if interval := scenes.interval_at(replay, round):
        text += f", in the interval {interval}"
    now = {name: values[round] for name, values in scalars_of(replay).items()}
    text += f": z {now['objective']:.6g}, worst imbalance {now['worst_imbalance']:.3g}"
    text += f", worst overload {now['worst_overload']:.3g}"
    if not math.isnan(now["delivered"]):
        text += f", delivered {percent(now['delivered'])}"
    for name, values in stored.metrics.items():
        if not math.isnan(values[round]):
            text += f", {name} {values[round]:.4g}"
    events = (f"then {words}" for _, words in scenes.event_marks(replay, round))
    return printable("; ".join([text, *events]))


def _tables(replay: Replay, scene: Scene) -> str:
    problem = replay.stored.experiment.problem
    network, names = problem.network, problem.network.vertex_names
    edges = network.counted_once(np.argsort(-scene.utilisation, kind="stable"))[:EDGES]
    shares = scene.utilisation[edges]
    bars = [("█" * round(BAR * min(share, 1))).ljust(BAR, "·") for share in shares]
    numbers = {"Load": network.pooled(scene.load), "Capacity": scene.capacity}
    numbers["Congestion"] = scene.congestion
    columns = [
        TextColumn("Fullest edges", list(map(network.edge_name, edges)), "<"),
        TextColumn("", bars),
        TextColumn("Utilisation", [f"{share:.1%}" for share in shares]),
        *(TextColumn(title, [f"{x:.4g}" for x in own[edges]]) for title, own in numbers.items()),
    ]
    lines = [click.style(_line(replay, scene), bold=True), "", *table_lines(columns)]
    for row, (bar, share) in enumerate(zip(bars, shares, strict=True), 3):
        is_over = share > scenes.OVER_FROM and replay.goal.limits_load
        lines[row] = lines[row].replace(bar, click.style(bar, ORANGE if is_over else BLUE))
    spare = scene.utilisation < scenes.NEARLY_FULL
    if (scene.congestion[spare] > 0).any() and keeps_headroom(replay):
        lines.append(scenes.HEADROOM)
    if scene.heights is not None and scene.heights.size:
        extremes = scenes.furthest_from_zero(scene.heights)
        commodities, rows = problem.demands.commodity_names(names), []
        for vertex in np.argsort(-np.abs(extremes))[:VERTICES]:
            commodity = commodities[np.abs(scene.heights[vertex]).argmax()]
            rows.append((names[vertex], commodity, f"{extremes[vertex]:+.4g}"))
        titles = "Furthest from balance", "Commodity", "Height"
        lines += ["", *table_lines(columns_of(titles, rows, "<<>"))]
    return "\n".join(lines)
