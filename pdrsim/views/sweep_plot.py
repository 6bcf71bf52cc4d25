"""A sweep's results against a varied setting: a line for each rule, and a band for the seeds."""

import csv
import io
import json
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdrsim.formats.numbers import to_number
from pdrsim.formats.source import Source
from pdrsim.studies.cases import is_seed, labels_in, shown
from pdrsim.support.errors import printable
from pdrsim.views.drawing import LINES, log_axis, styled
from pdrsim.views.plots import Plot

WIDE_RANGE = 20  # An axis whose values span this factor is logarithmic.
MOST_COLUMNS, LEGEND_LETTERS = 4, 110  # So many panels stand side by side, over so wide a legend.
MOST_TICKS = 4
MEASURES = {
    "mean_imbalance": "Mean imbalance under churn, over the largest demand",
    "recovery_rounds": "Rounds after the last event",
    "rounds": "Rounds",
    "margin": "Proved margin",
}


class Point(NamedTuple):
    values: dict[str, str]
    rule: str
    measures: dict[str, float]
    cut_off: bool


def points_of(rows: Iterable[Mapping[str, Any]]) -> list[Point]:
    """From a sweep's rows, as its JSON or its CSV has them."""
    points = []
    for row in rows:
        if row["error"] or "failed" in row:
            continue
        is_json = "bounds" in row  # A CSV has each value and each bound in a column of its own.
        keys = list(row)[: list(row).index("verdict")]
        values = (
            {k: shown(v) for k, v in row["values"].items()}
            if is_json
            else {k: row[k] for k in keys}
        )
        if is_json and row["interval"] and f", {row['case']}".endswith(f", {row['interval']}"):
            values["interval"] = row["interval"]
        elif is_json:
            values |= labels_in(row["case"], list(values))
        found = {**row, "margin": (row["bounds"] if is_json else row)["lower"]}
        measures = {
            name: float(found[name]) for name in MEASURES if found.get(name) not in (None, "")
        }
        stopped_short = row["stopped"] not in ("verdict", "stable", "change")
        cut_off = str(row.get("cut_off", stopped_short)).lower() in ("true", "1")
        points.append(Point(values, row.get("rule") or "", measures, cut_off))
    return points


def read_sweep(path: Path) -> list[Point]:
    """What `sweep --vary ... --out` wrote."""
    source = Source(path)
    text = source.text
    try:
        is_json = text.lstrip().startswith("[")
        points = points_of(json.loads(text) if is_json else csv.DictReader(io.StringIO(text)))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error):
        points = []
    if not points or not all("rounds" in point.measures for point in points):
        raise source.error(
            "it holds no results of a varied setting. Write them with sweep --vary ... --out."
        )
    return points


def _settings(points: Sequence[Point]) -> dict[str, list[str]]:
    """The values of each key that is no seed. The rule counts as one, whether it varies or not."""
    keys = [key for point in points for key in point.values if not is_seed(key)]
    return {
        key: list(dict.fromkeys(_value(point, key) for point in points))
        for key in dict.fromkeys(["rule", *keys])
    }


def _value(point: Point, key: str) -> str:
    return point.values.get(key, point.rule if key == "rule" else "")


def _is_numeric(labels: Sequence[str]) -> bool:
    numbers = list(map(to_number, labels))
    return None not in numbers and bool(np.isfinite(np.array(numbers)).all())


def _measures(points: Sequence[Point]) -> list[str]:
    """After an event only the recovery counts, and the router's cases have no rounds at all."""
    known = [name for name in MEASURES if any(point.measures.get(name) for point in points)]
    churned = ["mean_imbalance"] * ("mean_imbalance" in known)
    return [*churned, next((name for name in known if name not in churned), "rounds")]


def _grouped(points: Sequence[Point], keys: Sequence[str]) -> dict[str, list[Point]]:
    """By a label with the values of these keys. A rule's name speaks for itself."""
    groups = defaultdict(list)
    for point in points:
        parts = (f"{key}=" * (key != "rule") + _value(point, key) for key in keys)
        groups[printable(", ".join(parts))].append(point)
    return groups


def draw_sweep(points: Sequence[Point]) -> Plot:
    """One setting runs across, the next chooses the line, and any others choose the panel."""
    settings, measures = _settings(points), _measures(points)

    def merit(key: str) -> tuple[bool, bool, int]:
        numeric = _is_numeric(labels := settings[key])
        return len(labels) > 1, numeric or key != "rule", len(labels) * numeric

    across = max(settings, key=merit)
    others = [key for key, labels in settings.items() if key != across and len(labels) > 1]
    if len(_grouped(points, others[1:])) > MOST_COLUMNS:
        by_line, by_column = others, []
    else:
        by_line, by_column = others[:1] or ["rule"] * (across != "rule"), others[1:]
    names, columns = list(_grouped(points, by_line)), _grouped(points, by_column)
    in_a_row = max(LEGEND_LETTERS // (max(map(len, names)) + 8), 1)
    with styled():
        # With one column of panels, its measures stand side by side.
        shape = (len(measures), len(columns)) if by_column else (1, len(measures))
        size = max(9, 4.2 * shape[1] + 1), 4.2 * shape[0] + 0.6 + 0.22 * len(names) / in_a_row
        figure = Plot(size, layout="constrained")
        panels = figure.subplots(*shape, squeeze=False, sharey="row" if by_column else "none")
        for row, measure in zip(panels.reshape(len(measures), -1), measures, strict=True):
            for axes, (title, column) in zip(row, columns.items(), strict=True):
                lines = _grouped(column, by_line)
                _panel(
                    axes, [lines.get(name, []) for name in names], across, settings[across], measure
                )
                axes.set_title(textwrap.fill(title, 48))
            row[0].set_ylabel(textwrap.fill(MEASURES[measure], 40))
            _scale(
                row[0].yaxis,
                [point.measures[measure] for point in points if measure in point.measures],
            )
        _explain(figure, points, names, in_a_row)
    return figure


def _explain(figure: Plot, points: Sequence[Point], names: list[str], in_a_row: int) -> None:
    axes = figure.axes[0]
    keys = {name: line for name, line in zip(names, axes.lines[::2], strict=True) if name}
    if any(point.cut_off for point in points):
        keys["cut off by a limit"] = axes.plot([], [], "^", color="grey", fillstyle="none")[0]
    if keys:
        figure.legend(keys.values(), list(keys), loc="outside lower center", ncols=in_a_row)
    if (seeds := max(map(len, _grouped(points, list(_settings(points))).values()))) > 1:
        figure.suptitle(f"The median and the range of {seeds} seeds", x=0.01, ha="left")


def _scale(axis: Any, values: Sequence[float]) -> None:
    if values and min(values) > 0 and max(values) > WIDE_RANGE * min(values):
        log_axis(axis)


def _panel(axes: Any, lines: list[list[Point]], key: str, labels: list[str], measure: str) -> None:
    numeric = _is_numeric(labels)
    places = {
        label: (to_number(label) or 0.0) if numeric else place for place, label in enumerate(labels)
    }
    for index, points in enumerate(lines):
        aside = 0 if numeric else (index - (len(lines) - 1) / 2) * min(0.15, 0.7 / len(lines))
        cases = defaultdict(list)
        for point in (point for point in points if measure in point.measures):
            cases[places[_value(point, key)] + aside].append(point)
        _line(axes, dict(sorted(cases.items())), measure, index, numeric)
    axes.set_xlabel(printable(key))
    axes.grid(axis="y")
    if numeric:
        axes.locator_params(axis="x", nbins=MOST_TICKS)
        _scale(axes.xaxis, list(places.values()))
    else:
        ticks = range(0, len(labels), -(-len(labels) // (2 * MOST_TICKS)))
        width = max(40 // len(ticks), 8)
        axes.set_xticks(ticks, [textwrap.fill(printable(labels[tick]), width) for tick in ticks])
        axes.set_xlim(-0.5, len(labels) - 0.5)


def _line(
    axes: Any, cases: dict[float, list[Point]], measure: str, index: int, joined: bool
) -> None:
    """It adds two lines to the axes: the medians, and the marks on runs that were cut off."""
    x, colour = np.array(list(cases)), LINES[index % len(LINES)]
    figures = [[run.measures[measure] for run in runs] for runs in cases.values()]
    low, middle, high = np.reshape([np.percentile(f, (0, 50, 100)) for f in figures], (-1, 3)).T
    style = "osDv"[index // len(LINES) % 4] + ("-", "--", "-.", ":")[index % 4] * joined
    axes.plot(x, middle, style, color=colour, markersize=4 if joined else 7, linewidth=1.8)
    if joined and len(x) > 1:
        axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    else:
        axes.vlines(x, low, high, color=colour, alpha=0.3, linewidth=9)
    cut_off = np.array([any(run.cut_off for run in runs) for runs in cases.values()], bool)
    axes.plot(x[cut_off], high[cut_off], "^", color=colour, fillstyle="none", markersize=11)
