"""Put the intervals of a series in order of time, and notice gaps and repeats."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from pdrsim.formats.numbers import to_number
from pdrsim.formats.source import Source
from pdrsim.formats.times import CLOCK, DATE, MONTH, is_moment
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote

MONDAY = datetime(2001, 1, 1)  # It supplies whatever a label leaves out.
DAY_OR_MONTH_FIRST = re.compile(r"(?<![\d./-])(\d\d?)([-/.])(\d\d?)\2(?:\d\d){1,2}(?!\d)")
CALENDAR = re.compile(
    rf"(?:{DATE}) \d\d?|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|{MONTH}(?:[ -]\d+)?", re.I
)
SPAN = re.compile(rf"(?<=:\d\d) ?[-–] ?{CLOCK}$", re.I)
STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:[-_T ]?(\d\d)[-_:h]?(\d\d)(?:[-_:]?(\d\d))?)?(?!\d)"
)
GAP = 1.5  # Of the usual step. Months differ by less.


def _moment(label: str, day_first: bool) -> datetime:
    from dateutil import parser

    if not (is_moment(label) or CALENDAR.fullmatch(label)):
        if not (stamp := STAMP.search(label)):  # As in a file's name.
            raise ValueError(label)
        year, month, day, hour, minute, second = (int(part or 0) for part in stamp.groups())
        return datetime(year, month, day, hour, minute, second)
    dated = re.search(r"\d[T ]\d\d?:\d\d:\d\d", label)  # Then -05:00 is a time zone.
    text = (label if dated else SPAN.sub("", label)).replace("_", " ")
    text = re.sub(r"^(\d{8})-", r"\1 ", text)
    text, midnight = re.subn(r"(?<![\d:])24:00", "00:00", text)
    with warnings.catch_warnings(action="ignore"):
        found = parser.parse(
            text, default=MONDAY, dayfirst=day_first and bool(DAY_OR_MONTH_FIRST.search(text))
        )
    found = found.astimezone(UTC).replace(tzinfo=None) if found.tzinfo else found
    return found + timedelta(days=midnight)


def _seconds(labels: Sequence[str], day_first: bool) -> Array | None:
    with suppress(ValueError, OverflowError):
        return np.array([(_moment(text, day_first) - MONDAY).total_seconds() for text in labels])
    return None


def _dated(source: Source, labels: Sequence[str]) -> Array | None:
    """03/04/2025 is read as the other dates show, or else so that the series is the shortest."""
    dates = [found for found in map(DAY_OR_MONTH_FIRST.search, labels) if found]
    if source.dates or not dates:
        return _seconds(labels, source.dates == "dmy")
    if any(int(date[3]) > 12 for date in dates):
        return _seconds(labels, False)
    if any(int(date[1]) > 12 or date[2] == "." for date in dates):
        return _seconds(labels, True)
    days, months = _seconds(labels, True), _seconds(labels, False)
    if days is None or months is None:
        return None
    day_first = np.ptp(days) <= np.ptp(months)
    if (np.argsort(days, kind="stable") != np.argsort(months, kind="stable")).any():
        source.warn(
            f"{quote(dates[0][0])} could have its day first or its month, which changes the order "
            f"of the intervals. The {'day' if day_first else 'month'} is taken. Choose with "
            "demands.dates: dmy or mdy."
        )
    return days if day_first else months


def _numbers(label: str) -> list[int]:
    return list(map(int, re.findall(r"[0-9]{1,18}", label)))


def _positions(source: Source, labels: Sequence[str]) -> Array | None:
    """Where each label stands on one axis, if they are times or numbers."""
    if (times := _dated(source, labels)) is not None:
        return times
    if (
        all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d", label) for label in labels)
        and min(labels) < "19"
    ):
        return np.array([60 * int(label[:2]) + int(label[2:]) for label in labels])
    if None not in (values := list(map(to_number, labels))):
        return np.array(values, float)
    if len({re.sub(r"[0-9]+", "0", label) for label in labels}) > 1:
        return None
    # Labels that differ in their numbers alone, such as tm9 and tm10.
    with suppress(ValueError):
        numbers = np.array(list(map(_numbers, labels)))
        varying = numbers[:, (numbers != numbers[0]).any(axis=0)]
        if varying.shape[1]:
            one = varying.shape[1] == 1
            return (
                varying[:, 0] if one else np.unique(varying, axis=0, return_inverse=True)[1].ravel()
            )
    return None


def by_numbers(names: Sequence[str]) -> list[str]:
    """Sorted so that 9 comes before 10."""
    return sorted(names, key=lambda name: re.sub(r"[0-9]+", lambda n: n[0].zfill(20), name))


def in_order(source: Source, labels: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
    """The intervals' numbers in order of time, and their labels, each different from the rest."""
    order, positions = np.arange(len(labels)), _positions(source, labels)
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
        lambda label: None if (found := _seconds([label], False)) is None else found[0],
    ):
        if (sought := key(wanted)) is not None:
            found = [number for number, label in enumerate(labels) if key(label) == sought]
            if len(found) == 1:
                return found[0]
    return None
