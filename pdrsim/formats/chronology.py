"""Put the intervals of a series in order of time, and notice gaps and repeats.

Labels are reordered only if every one of them is a time for certain.
"""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from pdrsim.formats.numbers import to_number
from pdrsim.formats.source import Source
from pdrsim.formats.table.headings import heading_of
from pdrsim.formats.times import CLOCK, DATE, MONTH, TIME_WORDS, is_moment
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote

MONDAY = datetime(2001, 1, 1)  # It supplies whatever a label leaves out.
DAY, YEAR = 86_400, 365 * 86_400  # These are seconds.
DAY_OR_MONTH_FIRST = re.compile(r"(?<![\d./-])(\d\d?)([-/.])(\d\d?)\2(\d\d){1,2}(?!\d)")
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
# Nov-24 is not among these, because it may be a day or a year.
CALENDAR = re.compile(rf"(?:{DATE}) \d\d?|{WEEKDAY}|{MONTH}(?:[ -]\d{{4}})?", re.I)
SPAN = re.compile(rf"(?<=:\d\d) ?[-–] ?{CLOCK}$", re.I)
STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:[-_T ]?(\d\d)[-_:h]?(\d\d)(?:[-_:]?(\d\d))?)?(?!\d)"
)
COUNTING_TIME = TIME_WORDS | {"h", "tm", "q", "w"}  # A number after one of these counts intervals.
PARTS_OF_DAY = {"am", "pm", "peak", "offpeak", "morning", "midday", "noon", "evening", "night"}
GAP = 1.5  # A step is a gap if it is so many times the usual one. Months differ by less.


class Spelling(NamedTuple):
    """It is one way to read labels that can be read in several."""

    day_first: bool = False
    year_first: bool = False  # It is so in 25-03-01.
    # If this is True, the label 01:00-04:00 is one time with its offset from UTC, and no span.
    zoned: bool = False


def _moment(label: str, spelling: Spelling) -> datetime:
    from dateutil import parser

    text = (label if spelling.zoned else SPAN.sub("", label)).replace("_", " ")
    text = re.sub(r"^(\d{8})-", r"\1 ", text)
    text, midnight = re.subn(r"(?<![\d:])24:00", "00:00", text)
    day_first = spelling.day_first and bool(DAY_OR_MONTH_FIRST.search(text))
    with warnings.catch_warnings(action="ignore"):
        found = parser.parse(
            text, default=MONDAY, dayfirst=day_first, yearfirst=spelling.year_first
        )
    return found + timedelta(days=midnight)


def _seconds(labels: Sequence[str], spelling: Spelling) -> Array | None:
    """None unless all are times of one kind, with a zone or without, and with a year or without."""
    if not all(is_moment(label) or CALENDAR.fullmatch(label) for label in labels):
        return _stamps(labels)
    with suppress(ValueError, OverflowError):
        found = [_moment(label, spelling) for label in labels]
        has_date = (bool(re.search(rf"{DATE}|\d{{4}}", label, re.I)) for label in labels)
        if len({(m.tzinfo is None, d) for m, d in zip(found, has_date, strict=True)}) == 1:
            in_utc = (m.astimezone(UTC).replace(tzinfo=None) if m.tzinfo else m for m in found)
            return np.array([(moment - MONDAY).total_seconds() for moment in in_utc])
    return None


def _stamps(labels: Sequence[str]) -> Array | None:
    """Names of files often differ in a stamp of the date and time, and in nothing else."""
    rests = {STAMP.sub("\0", label, 1) for label in labels}
    if len(rests) > 1 or not re.fullmatch(r"[^\0]*\0(?!\W*[ap]m\b).*", rests.pop(), re.I):
        return None
    with suppress(ValueError):
        parts = (map(int, stamp.groups(0)) for stamp in map(STAMP.search, labels) if stamp)
        return np.array([(datetime(*own) - MONDAY).total_seconds() for own in parts])  # type: ignore[arg-type]
    return None


def _spellings(source: Source, labels: Sequence[str]) -> list[Spelling]:
    """Those that the labels and the scenario leave possible."""
    dates = [found for found in map(DAY_OR_MONTH_FIRST.search, labels) if found]
    orders = [(False, False)]
    if dates and source.dates:
        source.heeded.add("dates")
        orders = [(source.dates == "dmy", False)]
    elif dates:
        orders = [(True, False)] * all(int(date[3]) <= 12 for date in dates)
        orders += [(False, False)] * all(int(date[1]) <= 12 and date[2] != "." for date in dates)
        orders += [(False, True)] * all(re.fullmatch(r"\d\d-\d\d-\d\d", date[0]) for date in dates)
    ends = [label for label in labels if SPAN.search(label)]
    is_offset = any(re.search(r"\dT\d|\d \d\d?:\d\d:\d\d", label) for label in ends)
    may_be_offset = any(re.search(rf"(?:{DATE}).*\d-\d\d:\d\d$", label, re.I) for label in ends)
    zones = [True] if is_offset else [False, True] if may_be_offset else [False]
    return [Spelling(*order, zoned) for order, zoned in itertools.product(orders, zones)]


def _dated(source: Source, labels: Sequence[str]) -> Array | None:
    """Every way to read them must give the same order."""
    readings = (_seconds(labels, spelling) for spelling in _spellings(source, labels))
    if not (found := [times for times in readings if times is not None]):
        return None
    if len({np.argsort(times, kind="stable").tobytes() for times in found}) == 1:
        return min(found, key=np.ptp)
    if date := next(filter(None, map(DAY_OR_MONTH_FIRST.search, labels)), None):
        source.assume(
            f"{quote(date[0])} may start with its day or month (see demands.dates: dmy or mdy)"
        )
    return None


def _counted(labels: Sequence[str]) -> Array | None:
    """They are numbers, or such as week 9 and week 10, or 2024 Q4 and 2025 Q1."""
    if None not in (values := list(map(to_number, labels))):
        return np.array(values, float)
    words = {word for word in heading_of(labels[0]).words if not word.isdigit()}
    if len({re.sub(r"[0-9]+", "0", label) for label in labels}) > 1 or not words <= COUNTING_TIME:
        return None
    numbers = [list(map(int, re.findall(r"[0-9]+", label[:200]))) for label in labels]
    if not all(0 < len(own) <= 2 and max(own) < 1e9 for own in numbers):
        return None
    table = np.array(numbers)
    if table.shape[1] == 1:
        return table[:, 0]
    is_year = (table[:, 0] > 1900).all()
    return np.unique(table, axis=0, return_inverse=True)[1].ravel() if is_year else None


def _positions(source: Source, labels: Sequence[str]) -> Array | None:
    """Where each label stands on one axis, if they are times for certain."""
    if (times := _dated(source, labels)) is not None:
        if any(re.search(rf"{DATE}|\d{{4}}", label, re.I) for label in labels):
            return times
        weekly = re.match(WEEKDAY, labels[0], re.I)
        return _unwrapped(times, 7 * DAY if weekly else DAY if ":" in labels[0] else YEAR)
    if all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d", x) for x in labels) and min(labels) < "19":
        return _unwrapped(np.array([3600 * int(x[:2]) + 60 * int(x[2:]) for x in labels]), DAY)
    counts = _counted(labels)
    are_hours = counts is not None and counts.min() >= 0 and 23 <= counts.max() <= 24
    return _unwrapped(counts, 24) if counts is not None and are_hours else counts


def _unwrapped(times: Array, period: float) -> Array:
    """23:00 and then 01:00 pass midnight, unless sorting them makes a shorter series."""
    forward = times + period * np.cumsum(np.diff(times, prepend=times[0]) < 0)
    slack = 3 * DAY * (period == YEAR)  # Months differ in length.
    return forward if np.ptp(forward) <= np.ptp(times) + slack else times


def _may_be_classes(source: Source, labels: Sequence[str]) -> bool:
    if source.is_series or source.matrix or "time" in source.used:
        return False
    timely = COUNTING_TIME | PARTS_OF_DAY
    dated = re.compile(rf"\d:\d\d|{DATE}|\b(?:{WEEKDAY}|{MONTH})\b", re.I)
    return not all(timely & set(heading_of(x).words) or dated.search(x) for x in labels)


def by_numbers(names: Sequence[str]) -> list[str]:
    """Sorted so that 9 comes before 10."""
    return sorted(names, key=lambda name: re.sub(r"[0-9]+", lambda n: n[0].zfill(20), name))


def in_order(source: Source, labels: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
    """The intervals' numbers in order of time, and their labels, each different from the rest."""
    order, positions = np.arange(len(labels)), _positions(source, labels)
    if positions is None and len(labels) > 1:
        source.assume("its labels are not all times for certain, so they keep their order")
        if _may_be_classes(source, labels):
            source.doubt(
                f"{quote(labels[0])} and {quote(labels[1])} are no times.",
                {
                    "If they are classes that flow together": {"columns": {"time": False}},
                    "If each is an interval": {"columns": {"time": True}},
                },
            )
    if positions is not None:
        order = np.argsort(positions, kind="stable")
        steps = np.diff(positions[order])
        if (np.diff(order) < 0).any():
            source.notes.append("put in order of time")
        usual = np.sort(steps[steps > 0])[: ((steps > 0).sum() + 1) // 2][-1:]
        if len(gaps := np.flatnonzero(steps > GAP * usual.max(initial=0))):
            before, after = (quote(labels[n]) for n in order[gaps[0] : gaps[0] + 2])
            first = ", the first" * (len(gaps) > 1)
            source.notes.append(
                f"{counted(len(gaps), 'gap')} in time{first} between {before} and {after}"
            )
    times = list(labels) if positions is None else positions.tolist()
    counts, seen, unique = Counter(times), Counter[str](), []
    if repeated := [labels[n] for n in order.tolist() if counts[times[n]] > 1]:
        source.notes.append(
            f"the time {quote(repeated[0])} is repeated, and each is an interval of its own"
        )
    for label in (labels[n] for n in order.tolist()):
        seen[label] += 1
        unique.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return order, tuple(unique)


def find_label(wanted: str, labels: Sequence[str]) -> int | None:
    """By its text, or else by the time or the number that it stands for."""
    for key in (
        str,
        lambda label: re.sub(r"(\.[a-z]\w*)+$", "", label.casefold()),  # A file's suffix.
        to_number,
        lambda label: (
            None if (found := _seconds([label], Spelling(zoned="T" in label))) is None else found[0]
        ),
    ):
        if (sought := key(wanted)) is not None:
            found = [number for number, label in enumerate(labels) if key(label) == sought]
            if len(found) == 1:
                return found[0]
    return None
