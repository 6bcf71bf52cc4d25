"""A round as text: its scalars, its fullest edges and its highest vertices."""

import math
from typing import Any

import numpy as np
from rich.console import Group
from rich.table import Table
from rich.text import Text

from pdrsim.agents.signals import OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.support.errors import printable
from pdrsim.trajectory.replay import Replay
from pdrsim.views.scene import OVER, OVER_FROM, WITHIN, Scene, event_marks, interval_at

EDGES, VERTICES, BAR = 10, 4, 20


def round_data(replay: Replay, scene: Scene) -> dict[str, Any]:
    scalars = replay.stored.scalars[scene.round]
    return {
        "round": scene.round,
        "objective": float(scalars[OBJECTIVE]),
        "worst_imbalance": float(scalars[WORST_IMBALANCE]),
        "worst_overload": float(scalars[WORST_OVERLOAD]),
        "stored": replay.stored_frame(scene.round) is not None,
        "drift": scene.drift if math.isfinite(scene.drift) else None,
        "load": scene.load.tolist(),
        "congestion": scene.congestion.tolist(),
    }


def round_line(replay: Replay, scene: Scene) -> str:
    scalars = replay.stored.scalars[scene.round]
    if replay.stored.length == 1 and replay.stored.summary:
        return "The first flow. No round was run."
    origin = (
        f"recomputed, with a drift of {scene.drift:.1e}" if scene.drift else "recomputed exactly"
    )
    origin = "stored loads" if scene.frame is None else "stored" if scene.frame.stored else origin
    events = "".join(f"; then {text}" for _, text in event_marks(replay, scene.round))
    interval = interval_at(replay, scene.round)
    return printable(
        f"Round {scene.round:,} of {replay.stored.length - 1:,} ({origin})"
        f"{f', in the interval {interval}' * bool(interval)}: "
        f"z {scalars[OBJECTIVE]:.6g}, worst imbalance {scalars[WORST_IMBALANCE]:.3g}, "
        f"worst overload {scalars[WORST_OVERLOAD]:.3g}{events}"
    )


def round_view(replay: Replay, scene: Scene) -> Group:
    problem = replay.stored.experiment.problem
    network, frame = problem.network, scene.frame
    edges = _table("Fullest edges", "", "Utilisation", "Load", "Capacity", "Congestion")
    load = network.pooled(scene.load)
    for edge in network.counted_once(np.argsort(-scene.utilisation, kind="stable"))[:EDGES]:
        share = scene.utilisation[edge]
        bar = Text(
            ("█" * round(BAR * min(share, 1))).ljust(BAR, "·"),
            OVER[0] if share > OVER_FROM and replay.goal.limits_load else WITHIN[2],
        )
        numbers = (f"{values[edge]:.4g}" for values in (load, scene.capacity, scene.congestion))
        edges.add_row(Text(printable(network.edge_name(edge))), bar, f"{share:.1%}", *numbers)
    parts: list[Any] = [Text(round_line(replay, scene), "bold"), "", edges]
    if frame is None or not frame.height.size:
        return Group(*parts)
    vertices = _table("Furthest from balance", "Commodity", "Height")
    for vertex in np.argsort(-np.abs(scene.height))[:VERTICES]:
        commodity = int(np.abs(frame.height[vertex]).argmax())
        names = (
            network.vertex_names[vertex],
            problem.demands.commodity_name(commodity, network.vertex_names),
        )
        vertices.add_row(*(Text(printable(name)) for name in names), f"{scene.height[vertex]:+.4g}")
    return Group(*parts, "", vertices)


def _table(*headings: str) -> Table:
    table = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if index < 2 else "right")
    return table
