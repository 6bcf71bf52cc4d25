"""A sweep's rounds against the varied setting: a line for each rule, a band for the seeds."""

import csv
import io
import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdrsim.formats.numbers import to_number
from pdrsim.formats.source import Source
from pdrsim.studies.cases import shown
from pdrsim.support.errors import printable
from pdrsim.views.drawing import LINES, styled
from pdrsim.views.plots import Plot

WIDE_RANGE = 20  # Of values, from which an axis is logarithmic.


class Point(NamedTuple):
    values: dict[str, str]
    rule: str
    rounds: float
    finished: bool


def read_sweep(path: Path) -> list[Point]:
    """What `sweep --vary ... --out` wrote, as JSON or CSV."""
    source, points = Source(path), []
    text = source.text
    try:
        is_json = text.lstrip().startswith("[")
        for row in json.loads(text) if is_json else csv.DictReader(io.StringIO(text)):
            keys = list(row)[: list(row).index("verdict")]
            values: Any = row["values"] if is_json else {key: row[key] for key in keys}
            finished = row["stopped"] in ("verdict", "stable", "change")
            if not row["error"] and "failed" not in row:
                values = {key: shown(value) for key, value in values.items()}
                points.append(Point(values, row.get("rule") or "", float(row["rounds"]), finished))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error):
        points = []
    if not points or not points[0].values:
        raise source.error(
            "it holds no results of a varied setting. Write them with sweep --vary ... --out."
        )
    return points


def _across(points: Sequence[Point]) -> str:
    """The setting for the x-axis: a number if there is one, and the rule only if nothing else."""

    def merit(key: str) -> tuple[bool, bool, bool, int]:
        values = {point.values.get(key) for point in points}
        numeric = all(to_number(value) is not None for value in values)
        return (
            len(values) > 1,
            key != "messages.seed",
            numeric or key != "rule",
            len(values) * numeric,
        )

    return max(points[0].values, key=merit)


def draw_sweep(points: Sequence[Point]) -> Plot:
    key = _across(points)
    labels = list(dict.fromkeys(point.values.get(key, "") for point in points))
    numeric = all(
        np.isfinite(to_number(label) or 0) and to_number(label) is not None for label in labels
    )
    places = {label: float(label) if numeric else n for n, label in enumerate(labels)}
    lines: dict[str, dict[float, list[Point]]] = defaultdict(lambda: defaultdict(list))
    for point in points:
        others = {k: v for k, v in point.values.items() if k not in (key, "messages.seed")}
        parts = [] if key == "rule" else [others.pop("rule", point.rule)]
        name = ", ".join([*parts, *(f"{k}={v}" for k, v in others.items())])
        lines[name][places[point.values.get(key, "")]].append(point)
    with styled():
        figure = Plot((8.5, 5), layout="constrained")
        axes = figure.subplots()
        for index, (name, cases) in enumerate(lines.items()):
            _line(axes, printable(name), dict(sorted(cases.items())), index, numeric)
        if not all(point.finished for point in points):
            axes.plot([], [], "^", color="grey", fillstyle="none", label="stopped unfinished")
        axes.set(xlabel=printable(key), ylabel="Rounds")
        seeds = max(len(runs) for cases in lines.values() for runs in cases.values())
        axes.set_title("Rounds" + f": median and range of {seeds} seeds" * (seeds > 1))
        if not numeric:
            axes.set_xticks(list(places.values()), list(map(printable, places)))
        for values, scale in (
            (list(places.values()), axes.set_xscale),
            ([p.rounds for p in points], axes.set_yscale),
        ):
            if min(values) > 0 and max(values) > WIDE_RANGE * min(values):
                scale("log")
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside right upper")
    return figure


def _line(axes: Any, name: str, cases: dict[float, list[Point]], index: int, joined: bool) -> None:
    x, colour = list(cases), LINES[index % len(LINES)]
    low, middle, high = np.array(
        [np.percentile([run.rounds for run in runs], (0, 50, 100)) for runs in cases.values()]
    ).T
    style = ("-", "--", "-.", ":")[index % 4] if joined else ""
    axes.plot(x, middle, f"o{style}", color=colour, markersize=4, linewidth=1.8, label=name)
    if joined and len(x) > 1:
        axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    else:
        axes.vlines(x, low, high, color=colour, alpha=0.4, linewidth=5)
    unfinished = [
        n for n, runs in enumerate(cases.values()) if not all(run.finished for run in runs)
    ]
    marker = {"color": colour, "fillstyle": "none", "markersize": 11}
    axes.plot(np.array(x)[unfinished], high[unfinished], "^", **marker)
