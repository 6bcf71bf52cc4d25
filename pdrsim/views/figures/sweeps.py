"""A sweep's results against a varied setting: a line for each rule, and a band for the seeds."""

import csv
import io
import json
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdrsim.inputs.formats.files import InputFile
from pdrsim.inputs.scenario.metrics import SWEEP_LABELS
from pdrsim.simulation.cases import is_seed, labels_in, shown
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import printable, quote, suggest
from pdrsim.views.figures import charts, labels
from pdrsim.views.figures.labels import grouped

HEADING = re.compile(r'^.*\bverdict"? *([,;|\t])', re.MULTILINE)
DECIMAL_COMMA = re.compile(r"^(-?\d+),(?=\d+(e[-+]?\d+)?$)", re.IGNORECASE)
WIDE_RANGE = 20  # An axis whose values span this factor is logarithmic.
MOST_COLUMNS, MOST_TICKS = 4, 4  # So many panels stand side by side.


class SweepPoint(NamedTuple):
    settings: dict[str, str]  # The rule, and all that was varied but the seeds.
    rule: str  # Its own name.
    measures: dict[str, float]
    cut_off: bool


def points_of(rows: Iterable[Mapping[str, Any]]) -> list[SweepPoint]:
    """From a sweep's rows, as its JSON or its CSV has them."""
    points = []
    for row in (row for row in rows if not row["error"] and "failed" not in row):
        if "bounds" in row:
            varied, row = _from_json(row)
        else:  # In a CSV, the varied settings stand before the verdict.
            varied = {key: row[key] for key in list(row)[: list(row).index("verdict")]}
        rule = row.get("rule_name") or ("" if "rule" in varied else row.get("rule")) or ""
        numbers = {name: _number(value) for name, value in {**row, "margin": row["lower"]}.items()}
        left_out = {*SWEEP_LABELS, *varied}
        measures = {n: x for n, x in numbers.items() if n not in left_out and math.isfinite(x)}
        settings = {key: value for key, value in varied.items() if not is_seed(key)}
        settings = {"rule": settings.pop("rule.name", rule)} | settings
        stopped_short = row["stopped"] not in ("verdict", "stable", "change", "function")
        cut_off = str(row.get("cut_off", stopped_short)).lower() in ("true", "1")
        points.append(SweepPoint(settings, rule, measures, cut_off))
    return points


def _from_json(row: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, Any]]:
    """The varied settings, and the figures as a CSV would have them."""
    varied = {key: shown(value) for key, value in row["values"].items()}
    if row["interval"] and f", {row['case']}".endswith(f", {row['interval']}"):
        varied["interval"] = row["interval"]
    else:  # The label tells functions of one name apart.
        varied |= labels_in(row["case"], list(varied))
    seconds = row["seconds"] and row["seconds"]["total"] - row["seconds"]["compile"]
    figures = {**row["bounds"], **row.get("metrics", {}), "seconds": seconds}
    return varied, {**row, **figures, "rule_name": row.get("rule")}


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def read(path: Path) -> list[SweepPoint]:
    """What `sweep --vary ... --out` wrote."""
    source = InputFile(path)
    is_json = source.text.lstrip().startswith("[")
    try:
        points = points_of(json.loads(source.text) if is_json else _csv_rows(source))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error):
        points = []
    if not points or not all("rounds" in point.measures for point in points):
        raise source.error(
            "it holds no results of a varied setting. Write them with sweep --vary ... --out."
        )
    return points


def _csv_rows(source: InputFile) -> list[dict[str, str]]:
    """A spreadsheet may have saved the file again, with a title, semicolons or decimal commas."""
    if not (heading := HEADING.search(source.text)):
        return []
    text, separator = io.StringIO(source.text[heading.start() :]), heading[1]
    lines = csv.reader(text, delimiter=separator, skipinitialspace=True)
    point = r"\g<0>" if separator == "," else r"\1."
    names, *table = ([DECIMAL_COMMA.sub(point, cell.strip()) for cell in line] for line in lines)
    pairs = (zip_longest(names, line, fillvalue="") for line in table if line != names)
    rows = [{name: cell for name, cell in own if name} for own in pairs]
    rows = [row for row in rows if row["verdict"]]  # An empty row or a total has none.
    for name in names[names.index("verdict") :]:
        if name and name not in SWEEP_LABELS:
            _refuse_mixed(source, name, [row[name] for row in rows])
    return rows


def _refuse_mixed(source: InputFile, name: str, cells: list[str]) -> None:
    texts = [cell for cell in cells if cell not in ("", "nan") and math.isnan(_number(cell))]
    if texts and not all(math.isnan(_number(cell)) for cell in cells):
        raise source.error(
            f"{quote(texts[0])} in the column {quote(name)} is no plain number. Correct it, or "
            "use the file as the sweep wrote it."
        )


def draw(points: Sequence[SweepPoint], y: str | None) -> charts.Plot:
    """One setting runs across, the next chooses the line, and any others choose the panel."""
    measures, (points, values) = _measures(points, y), _worded(points)
    across = max(values, key=lambda key: _merit(key, values[key]))
    others = [key for key in values if key != across and len(values[key]) > 1]
    by_line, by_panel = others[:1] or ([] if across == "rule" else ["rule"]), others[1:]
    if len(_by_label(points, by_panel)) > MOST_COLUMNS:
        by_line, by_panel = others, []
    names, panels = list(_by_label(points, by_line)), _by_label(points, by_panel)
    # With one panel for each measure, the measures stand side by side.
    rows, columns = (len(measures), len(panels)) if by_panel else (1, len(measures))
    size = max(charts.PAPER_SIZE[0], 4.2 * columns + 1), charts.PAPER_SIZE[1] * rows
    figure = charts.Plot(size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharey="row" if by_panel else "none")
    for row, measure in zip(grid.reshape(len(measures), -1), measures, strict=True):
        for axes, (title, own) in zip(row, panels.items(), strict=True):
            lines = _by_label([point for point in own if measure in point.measures], by_line)
            _panel(axes, [lines.get(name, []) for name in names], across, values[across], measure)
            axes.set_title(textwrap.fill(labels.capitalised(title), 48))
        row[0].set_ylabel(textwrap.fill(printable(labels.measure_words(measure)), 40))
        _scale_measure(row[0].yaxis, measure, points)
    _explain(figure, names, points)
    return figure


def _explain(figure: charts.Plot, names: list[str], points: Sequence[SweepPoint]) -> None:
    axes = figure.axes[0]
    keys = {name: line for name, line in zip(names, axes.lines[::2], strict=True) if name}
    if any(point.cut_off for point in points):
        keys["cut off by a limit"] = axes.plot([], [], "^", color="grey", fillstyle="none")[0]
    seeds = map(len, _by_label(points, list(points[0].settings)).values())
    figure.explain(list(keys.values()), list(keys), list(seeds))


def _measures(points: Sequence[SweepPoint], asked: str | None) -> list[str]:
    """After an event only the recovery counts, and the router's cases have no rounds at all."""
    known = sorted({name for point in points for name in point.measures})
    if asked is not None and asked not in known:
        hint = suggest(asked, known)
        raise InputError(f"plot: this sweep has no values of {quote(asked)}. {hint}")
    if asked:
        return [asked]
    taken = {name for point in points for name, value in point.measures.items() if value}
    usual = next((n for n in ("recovery_rounds", "rounds", "margin") if n in taken), "rounds")
    return ["mean_imbalance", usual] if "mean_imbalance" in taken else [usual]


def _worded(points: Sequence[SweepPoint]) -> tuple[list[SweepPoint], dict[str, list[str]]]:
    """The points with their settings as the figure words them, and the values of each setting."""
    rules, words = {point.settings["rule"]: point.rule for point in points}, {}
    for key in dict.fromkeys(key for point in points for key in point.settings):
        given = list(dict.fromkeys(point.settings.get(key, "") for point in points))
        own = labels.value_words(key, given, rules if key == "rule" else {})
        words[key] = dict(zip(given, own, strict=True))
    worded = [
        point._replace(settings={key: words[key][point.settings.get(key, "")] for key in words})
        for point in points
    ]
    return worded, {key: list(own.values()) for key, own in words.items()}


def _is_numeric(values: Sequence[str]) -> bool:
    return all(math.isfinite(_number(value)) for value in values)


def _merit(key: str, values: Sequence[str]) -> tuple[bool, bool, int]:
    """The setting that runs across is best one that varies, is no rule, and has many numbers."""
    return len(values) > 1, key != "rule", len(values) if _is_numeric(values) else 0


def _by_label(points: Sequence[SweepPoint], keys: Sequence[str]) -> dict[str, list[SweepPoint]]:
    def label(point: SweepPoint) -> str:
        return printable(", ".join(labels.setting_words(key, point.settings[key]) for key in keys))

    return grouped(points, label)


def _scale_measure(axis: Any, measure: str, points: Sequence[SweepPoint]) -> None:
    values = np.array([point.measures[measure] for point in points if measure in point.measures])
    if measure == "delivered":
        charts.percent_axis(axis)
    elif _is_wide(values) and not charts.looks_like_shares(values):
        charts.log_axis(axis)


def _is_wide(values: Array) -> bool:
    return bool(len(values) and 0 < WIDE_RANGE * values.min() < values.max())


def _panel(axes: Any, lines: list[list[SweepPoint]], key: str, values: list[str], y: str) -> None:
    """Each line adds two to the axes: its medians, and the marks on runs that were cut off."""
    numeric = _is_numeric(values)
    places = {value: float(value) if numeric else place for place, value in enumerate(values)}
    for index, points in enumerate(lines):
        aside = 0 if numeric else (index - (len(lines) - 1) / 2) * min(0.15, 0.7 / len(lines))
        cases = sorted(grouped(points, lambda point: places[point.settings[key]]).items())
        x = np.array([place + aside for place, _ in cases])
        figures = ([run.measures[y] for run in runs] for _, runs in cases)
        spread = np.reshape([np.percentile(own, (0, 50, 100)) for own in figures], (-1, 3)).T
        line = charts.draw_band(axes, index, x, spread, numeric)
        line.set(marker="osDv"[index // len(charts.LINES) % 4], markersize=4 if numeric else 7)
        cut = np.array([any(run.cut_off for run in runs) for _, runs in cases], bool)
        axes.plot(x[cut], spread[2, cut], "^", color=line.get_color(), fillstyle="none", ms=11)
    axes.set_xlabel(printable(labels.capitalised(labels.key_words(key))))
    axes.grid(axis="y")
    if numeric:
        _number_ticks(axes, np.sort(list(places.values())))
    else:
        ticks = range(0, len(values), math.ceil(len(values) / (2 * MOST_TICKS)))
        width = max(48 // len(ticks), 8)
        texts = [textwrap.fill(printable(values[t]), width, break_long_words=False) for t in ticks]
        axes.set(xticks=ticks, xticklabels=texts, xlim=(-0.5, len(values) - 0.5))


def _number_ticks(axes: Any, values: Array) -> None:
    axes.locator_params(axis="x", nbins=MOST_TICKS)
    if _is_wide(values):
        charts.log_axis(axes.xaxis)
    gaps = np.diff(np.log(values) if _is_wide(values) else values)
    if (gaps > gaps.sum() / (2 * MOST_TICKS)).all():  # The values have room to be named.
        axes.set_xticks(values, [f"{value:g}" for value in values])
        axes.set_xticks([], minor=True)
