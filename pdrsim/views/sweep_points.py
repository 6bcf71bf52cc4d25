"""A sweep's cases as the points of a figure, from Python or from its CSV or JSON."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from pdrsim.inputs.formats.source import Source
from pdrsim.simulation.cases import labels_in, shown
from pdrsim.support.errors import InputError, quote

NO_MEASURES: tuple[str, ...] = (
    "seed",
    "cut_off",
    "overloaded",
    "bottleneck",
    "interval",
    "error",
    "rule_name",
)
NO_MEASURES += ("rule", "overloaded_names", "bottleneck_names")
HEADING = re.compile(r'^.*\bverdict"? *([,;|\t])', re.MULTILINE)
DECIMAL_COMMA = re.compile(r"-?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)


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
        stopped_short = row["stopped"] not in ("verdict", "stable", "change", "function")
        cut_off = str(row.get("cut_off", stopped_short)).lower() in ("true", "1")
        rule = row.get("rule_name") or (row.get("rule") if is_json or "rule" not in keys else "")
        points.append(Point(values, rule or "", _numbers(row, [] if is_json else keys), cut_off))
    return points


def _numbers(row: Mapping[str, Any], varied: list[str]) -> dict[str, float]:
    """The user's metrics, and all else that is a finite number."""
    found = {**row, "margin": row.get("bounds", row)["lower"]}
    if isinstance(seconds := row.get("seconds"), Mapping):
        found["seconds"] = seconds["total"] - seconds["compile"]
    if isinstance(metrics := row.get("metrics"), Mapping):
        found |= metrics
    numbers = {}
    for name, value in found.items():
        with suppress(TypeError, ValueError):
            if name not in (*varied, *NO_MEASURES) and math.isfinite(number := float(value)):
                numbers[name] = number
    return numbers


def read_sweep(path: Path) -> list[Point]:
    """What `sweep --vary ... --out` wrote."""
    source = Source(path)
    text = source.text
    try:
        points = points_of(json.loads(text) if text.lstrip().startswith("[") else _rows(source))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error):
        points = []
    if not points or not all("rounds" in point.measures for point in points):
        raise source.error(
            "it holds no results of a varied setting. Write them with sweep --vary ... --out."
        )
    return points


def _rows(source: Source) -> list[dict[str, str]]:
    """A spreadsheet may have saved the file again, with a title, semicolons or decimal commas."""
    if not (heading := HEADING.search(source.text)):
        return []
    lines, separator = io.StringIO(source.text[heading.start() :]), heading[1]
    cells = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    names, *table = ([_tidied(cell, separator) for cell in row] for row in cells)
    rows = [
        {name: cell for name, cell in zip_longest(names, row, fillvalue="") if name}
        for row in table
        if row != names
    ]
    rows = [row for row in rows if row["verdict"]]  # An empty row or a total has none.
    for name in (n for n in names[names.index("verdict") :] if n and n not in NO_MEASURES):
        texts = [row[name] for row in rows if row[name] and not _is_number(row[name])]
        if texts and any(_is_number(row[name]) for row in rows):
            raise source.error(
                f"{quote(texts[0])} in the column {quote(name)} is no plain number. Correct it, or "
                "use the file as the sweep wrote it."
            )
    return rows


def _tidied(cell: str, separator: str) -> str:
    cell = cell.strip()
    return cell.replace(",", ".") if separator != "," and DECIMAL_COMMA.fullmatch(cell) else cell


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
