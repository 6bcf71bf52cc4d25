"""The labels of a series' intervals: which are times, and their order. dateutil reads each one."""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np

from pdrsim.inputs.formats.numbers import to_number
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.headings import heading_of, is_named, word_set
from pdrsim.support.arrays import Array
from pdrsim.support.wording import counted, quote

TIME_WORDS = word_set(
    "time timestamp ts t date datetime epoch interval period slot hour hr minute day weekday week "
    "month quarter year tod snapshot timeslot timestep step bin"
)
BESIDE_TIME = word_set(
    "of id no index start begin utc local stamp unix name demand departure depart"
)
COUNTING_TIME = TIME_WORDS | {"h", "tm", "q", "w"}  # A number after one of these counts intervals.
PARTS_OF_DAY = word_set("am pm peak offpeak morning midday noon evening night")
MONTH = r"\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
WEEKDAY = r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
# dateutil finds a time in nearly anything, such as 5 m, so a label must hold one of these too.
CERTAIN = re.compile(
    rf"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\d{{4}}-\d\d|\d{{8}}[-_T ]\d|{MONTH}.*\d{{4}}|\d.{MONTH}.\d",
    re.I,
)
DAY_OR_MONTH_FIRST = re.compile(r"(?<![\d./-])(\d\d?)([-/.])(\d\d?)\2(\d\d){1,2}(?!\d)")
SPAN = re.compile(r"(?<![T:\d])(\d\d?:\d\d) ?[-–] ?\d\d?:\d\d$")
MONDAY = datetime(2001, 1, 1)  # This date supplies whatever a label leaves out.
DAY, YEAR = 86_400, 365 * 86_400  # These are seconds.
GAP = 1.5  # A step is a gap if it is so many times the usual one. Months differ by less.


def seconds_of(label: str, day_first: bool = False) -> float | None:
    """Seconds since MONDAY, if the label is certainly a time. A span of hours goes by its start."""
    if len(label) > 50 or not (
        CERTAIN.search(label) or re.fullmatch(f"{MONTH}|{WEEKDAY}", label, re.I)
    ):
        return None
    from dateutil import parser

    text, midnights = re.subn(r"(?<![\d:])24:00", "00:00", SPAN.sub(r"\1", label))
    try:
        with warnings.catch_warnings(action="ignore"):  # The warnings are about zones such as PST.
            found = parser.parse(
                re.sub(r"_|(?<=\d{8})-", " ", text), default=MONDAY, dayfirst=day_first
            )
        found = found.astimezone(UTC).replace(tzinfo=None) if found.tzinfo else found
        return (found + timedelta(days=midnights) - MONDAY).total_seconds()
    except (ValueError, ArithmeticError):
        return None


def is_moment(cell: Any) -> bool:
    """Whether a cell is a date or a time of day."""
    if not isinstance(cell, str):
        return isinstance(cell, date | time)
    return bool(CERTAIN.search(cell)) and seconds_of(cell) is not None


def names_time(heading: Any) -> bool:
    return is_named(heading, TIME_WORDS, BESIDE_TIME)


def holds_times(heading: Any, cells: Sequence[Any]) -> bool:
    return names_time(heading) or (bool(cells) and all(map(is_moment, itertools.islice(cells, 20))))


def is_interval(heading: Any) -> bool:
    """Whether a heading is the label of one interval, such as 08:00, h8 or 2025."""
    words = heading_of(heading).words
    numbered = len(words) == 2 and words[0] in TIME_WORDS | {"h", "tm"} and words[1].isdigit()
    return numbered or is_moment(heading) or str(heading).isdigit()


def _dated(source: Source, labels: Sequence[str]) -> Array | None:
    """With the day first and with the month first, the labels must have the same order."""
    orders = [False]  # Whether the day is first.
    if dates := [found for found in map(DAY_OR_MONTH_FIRST.search, labels) if found]:
        source.log.heeded.add("dates")
        fitting = {
            True: all(int(found[3]) <= 12 for found in dates),
            False: all(int(found[1]) <= 12 and found[2] != "." for found in dates),
        }
        stated = source.keys.dates
        orders = [stated == "dmy"] if stated else list(filter(fitting.get, fitting))
    readings = (np.array([seconds_of(label, order) for label in labels], float) for order in orders)
    found = [times for times in readings if not np.isnan(times).any()]
    if len({np.argsort(times, kind="stable").tobytes() for times in found}) > 1:
        first = quote(dates[0][0])
        source.log.assume(
            f"{first} may start with its day or its month (see demands.dates: dmy or mdy)"
        )
        return None
    return min(found, key=np.ptp, default=None)


def _counted(labels: Sequence[str]) -> Array | None:
    """The labels are numbers, or such as week 9, 2024 Q4, or a name with a stamp of the date."""
    if None not in (values := list(map(to_number, labels))):
        return np.array(values, float)
    if len({re.sub(r"[0-9]+", "0", label) for label in labels}) > 1:
        return None
    words = {word for word in heading_of(labels[0]).words if not word.isdigit()}
    numbers = [re.findall(r"[0-9]{1,15}", label[:200]) for label in labels]
    if len(numbers[0]) == 1 and words <= COUNTING_TIME:
        return np.array([own[0] for own in numbers], float)
    is_stamped = re.search(r"(19|20)\d\d([-_.]?\d\d){2}(?!.*[ap]m\b)", labels[0], re.I)
    if is_stamped or (words <= COUNTING_TIME and re.match(r"\D*(19|20)\d\d\D", labels[0])):
        ranks = {label: rank for rank, label in enumerate(by_numbers(list(set(labels))))}
        return np.array([ranks[label] for label in labels])
    return None


def _positions(source: Source, labels: Sequence[str]) -> Array | None:
    """Where each label stands on one axis, if they are all times for certain."""
    if all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d", x) for x in labels) and min(labels) < "19":
        labels = [f"{label[:2]}:{label[2:]}" for label in labels]
    elif all(re.fullmatch(r"(19|20)\d{6}", label) for label in labels):
        labels = [f"{label} 00:00" for label in labels]
    if (times := _dated(source, labels)) is None:
        counts = _counted(labels)
        are_hours = counts is not None and counts.min() >= 0 and 23 <= counts.max() <= 24
        return _unwrapped(counts, 24) if counts is not None and are_hours else counts
    if not 0 <= times.min() <= times.max() < YEAR:  # The labels have years of their own.
        return times
    weekly = re.match(WEEKDAY, labels[0], re.I)
    return _unwrapped(times, YEAR if times.max() > 8 * DAY else 7 * DAY if weekly else DAY)


def _unwrapped(times: Array, period: float) -> Array:
    """23:00 and then 01:00 pass midnight, unless sorting them makes a shorter series."""
    forward = times + period * np.cumsum(np.diff(times, prepend=times[0]) < 0)
    slack = 3 * DAY if period == YEAR else 0  # Months differ in length.
    return forward if np.ptp(forward) <= np.ptp(times) + slack else times


def _doubt_labels(source: Source, labels: Sequence[str]) -> None:
    """Labels that are no times may be classes of traffic, which flow together."""
    source.log.assume("its labels are not all times for certain, so they keep their order")
    timely, dated = COUNTING_TIME | PARTS_OF_DAY, rf"{CERTAIN.pattern}|{WEEKDAY}|{MONTH}"
    are_times = all(timely & set(heading_of(x).words) or re.search(dated, x, re.I) for x in labels)
    if not (are_times or source.keys.is_series or source.keys.matrix or "time" in source.log.used):
        source.doubt(
            f"{quote(labels[0])} and {quote(labels[1])} are no times.",
            {
                "If they are classes that flow together": {"columns": {"time": False}},
                "If each is an interval": {"columns": {"time": True}},
            },
        )


def by_numbers(names: Sequence[str]) -> list[str]:
    """Sorted so that 9 comes before 10."""
    return sorted(names, key=lambda name: re.sub(r"[0-9]+", lambda n: n[0].zfill(20), name))


def in_order(source: Source, labels: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
    """The intervals' numbers in order of time, and their labels, each different from the rest."""
    order, positions = np.arange(len(labels)), _positions(source, labels)
    if positions is not None:
        order = np.argsort(positions, kind="stable")
        _note_steps(source, [labels[n] for n in order.tolist()], np.diff(positions[order]))
        if (np.diff(order) < 0).any():
            source.log.note("put in order of time")
    elif len(labels) > 1:
        _doubt_labels(source, labels)
    seen, unique = Counter[str](), []
    for label in (labels[n] for n in order.tolist()):
        seen[label] += 1
        unique.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return order, tuple(unique)


def _note_steps(source: Source, labels: list[str], steps: Array) -> None:
    usual = np.sort(steps[steps > 0])[: ((steps > 0).sum() + 1) // 2][-1:]
    if len(gaps := np.flatnonzero(steps > GAP * usual.max(initial=0))):
        before, after = map(quote, labels[gaps[0] : gaps[0] + 2])
        first = ", the first" if len(gaps) > 1 else ""
        source.log.note(f"{counted(len(gaps), 'gap')} in time{first} between {before} and {after}")
    for label in (labels[n] for n in np.flatnonzero(steps == 0)[:1]):
        source.log.note(f"the time {quote(label)} is repeated, and each is an interval of its own")


def find_label(wanted: str, labels: Sequence[str]) -> int | None:
    """By its text, or else by the number or the time that it stands for."""

    def without_suffix(label: str) -> str:
        return re.sub(r"(\.[a-z]\w*)+$", "", label.casefold())

    for key in (str, without_suffix, to_number, seconds_of):
        if (sought := key(wanted)) is not None:
            found = [number for number, label in enumerate(labels) if key(label) == sought]
            if len(found) == 1:
                return found[0]
    return None
