"""A sweep's results against a varied setting: a line for each rule, and a band for the seeds."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdrsim.inputs.formats.numbers import to_number
from pdrsim.simulation.cases import is_seed
from pdrsim.support.errors import InputError, printable, quote, suggest
from pdrsim.views.figures.labels import (
    capitalised,
    key_words,
    measure_words,
    setting_words,
    value_words,
)
from pdrsim.views.figures.network import LINES, log_axis, looks_like_shares, percent_axis, styled
from pdrsim.views.figures.runs import PAPER_SIZE, Plot, add_legend
from pdrsim.views.series import band_words
from pdrsim.views.sweep_points import Point

WIDE_RANGE = 20  # An axis whose values span this factor is logarithmic.
MOST_COLUMNS, MOST_TICKS = 4, 4  # So many panels stand side by side.
USUAL = ("mean_imbalance", "recovery_rounds", "rounds", "margin")  # These are drawn unasked.


def _settings(points: Sequence[Point]) -> dict[str, list[str]]:
    """The values of each key that is no seed. The rule counts as one, whether it varies or not."""
    keys = [key for point in points for key in point.values if not is_seed(key)]
    return {
        key: list(dict.fromkeys(_value(point, key) for point in points))
        for key in dict.fromkeys(["rule", *keys])
    }


def _worded(points: Sequence[Point]) -> list[Point]:
    """The same points, with each value as the figure shows it. The rule is among the values."""
    names = {_value(point, "rule"): point.rule for point in points}
    names = {_value(point, "rule.name"): point.rule for point in points} | names
    words = {}
    for key, labels in _settings(points).items():
        own = value_words(key, labels, names if key in ("rule", "rule.name") else {})
        words[key] = dict(zip(labels, own, strict=True))
    if "rule.name" in words and len(words["rule"]) == len(words["rule.name"]):
        words["rule"] = dict.fromkeys(words["rule"], "")  # It would only say the same again.
    return [
        point._replace(values={key: own[_value(point, key)] for key, own in words.items()})
        for point in points
    ]


def _value(point: Point, key: str) -> str:
    return point.values.get(key, point.rule if key == "rule" else "")


def _is_numeric(labels: Sequence[str]) -> bool:
    numbers = list(map(to_number, labels))
    return None not in numbers and bool(np.isfinite(np.array(numbers)).all())


def _measures(points: Sequence[Point], asked: str | None) -> list[str]:
    """After an event only the recovery counts, and the router's cases have no rounds at all."""
    if asked is not None:
        if asked not in (known := {name for point in points for name in point.measures}):
            raise InputError(
                f"plot: this sweep has no values of {quote(asked)}. {suggest(asked, sorted(known))}"
            )
        return [asked]
    found = [name for name in USUAL if any(point.measures.get(name) for point in points)]
    churned = [name for name in found if name == "mean_imbalance"]
    return [*churned, next((name for name in found if name not in churned), "rounds")]


def _grouped(points: Sequence[Point], keys: Sequence[str]) -> dict[str, list[Point]]:
    """By a label with the values of these keys."""
    groups = defaultdict(list)
    for point in points:
        parts = (setting_words(key, point.values[key]) for key in keys)
        groups[printable(", ".join(parts))].append(point)
    return groups


def _roles(points: Sequence[Point]) -> tuple[str, list[str], list[str]]:
    """One setting runs across, the next chooses the line, and any others choose the panel."""
    settings = _settings(points)

    def merit(key: str) -> tuple[bool, bool, int]:
        numeric = _is_numeric(labels := settings[key])
        return len(labels) > 1, numeric or key_words(key) != "rule", len(labels) * numeric

    across = max(settings, key=merit)
    others = [key for key, labels in settings.items() if key != across and len(labels) > 1]
    if len(_grouped(points, others[1:])) > MOST_COLUMNS:
        return across, others, []
    return across, others[:1] or ([] if across == "rule" else ["rule"]), others[1:]


def draw_sweep(points: Sequence[Point], y: str | None = None) -> Plot:
    points, measures = _worded(points), _measures(points, y)
    (across, by_line, by_column), settings = _roles(points), _settings(points)
    names, columns = list(_grouped(points, by_line)), _grouped(points, by_column)
    with styled():
        # With one column of panels, its measures stand side by side.
        shape = (len(measures), len(columns)) if by_column else (1, len(measures))
        size = max(PAPER_SIZE[0], 4.2 * shape[1] + 1), PAPER_SIZE[1] * shape[0]
        figure = Plot(size, layout="constrained")
        panels = figure.subplots(*shape, squeeze=False, sharey="row" if by_column else "none")
        for row, measure in zip(panels.reshape(len(measures), -1), measures, strict=True):
            for axes, (title, column) in zip(row, columns.items(), strict=True):
                lines = _grouped(column, by_line)
                _panel(
                    axes, [lines.get(name, []) for name in names], across, settings[across], measure
                )
                axes.set_title(textwrap.fill(capitalised(title), 48))
            row[0].set_ylabel(textwrap.fill(printable(measure_words(measure)), 40))
            _scale_measure(row[0].yaxis, measure, points)
        _explain(figure, points, names)
    return figure


def _explain(figure: Plot, points: Sequence[Point], names: list[str]) -> None:
    axes = figure.axes[0]
    keys = {name: line for name, line in zip(names, axes.lines[::2], strict=True) if name}
    if any(point.cut_off for point in points):
        keys["cut off by a limit"] = axes.plot([], [], "^", color="grey", fillstyle="none")[0]
    if keys:
        add_legend(figure, list(keys.values()), list(keys))
    repeats = _grouped(points, list(_settings(points))).values()
    figure.suptitle(band_words(list(map(len, repeats))), x=0.01, ha="left", fontsize=10)


def _scale_measure(axis: Any, measure: str, points: Sequence[Point]) -> None:
    values = [point.measures[measure] for point in points if measure in point.measures]
    if measure == "delivered":
        percent_axis(axis)
    elif not looks_like_shares(np.array(values)):
        _scale(axis, values)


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
    axes.set_xlabel(printable(capitalised(key_words(key))))
    axes.grid(axis="y")
    if numeric:
        axes.locator_params(axis="x", nbins=MOST_TICKS)
        _scale(axes.xaxis, values := sorted(places.values()))
        gaps = np.diff(np.log(values) if axes.get_xscale() == "log" else values)
        if (gaps > gaps.sum() / (2 * MOST_TICKS)).all():  # The values have room to be named.
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.set_xticks([], minor=True)
    else:
        ticks = range(0, len(labels), -(-len(labels) // (2 * MOST_TICKS)))
        width = max(48 // len(ticks), 8)
        texts = (textwrap.fill(printable(labels[t]), width, break_long_words=False) for t in ticks)
        axes.set_xticks(ticks, list(texts))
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
