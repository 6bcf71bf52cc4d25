"""How the labels of a series' intervals, and a column of them, are recognised."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

from pdrsim.formats.table.headings import heading_of

TIME_WORDS = {
    *("time", "timestamp", "ts", "t", "date", "datetime", "epoch", "interval", "period", "slot"),
    *("hour", "hr", "minute", "day", "weekday", "week", "month", "quarter", "year", "tod"),
    *("snapshot", "timeslot", "timestep", "step", "bin"),
}
BESIDE_TIME = {"of", "id", "no", "index", "start", "begin", "utc", "local", "stamp", "unix", "name"}
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){{1,2}}|\d{{4}}-\d\d"
    rf"|\d\d?[- ]{MONTH}[- ,]+\d{{2,4}}|{MONTH} \d\d?,? \d{{4}}|(?:19|20)\d{{6}}(?=[-_T ]\d)"
)
CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[+-]\d\d:?\d\d))?"
MOMENT = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:(?:{DATE})(?:[-_T, ]+(?:{CLOCK}|\d{{4,6}}))?"
    rf"|{CLOCK}(?: ?- ?{CLOCK})?)",
    re.I,
)


def is_moment(cell: Any) -> bool:
    """Whether a cell is a date or a time of day."""
    if isinstance(cell, datetime.date | datetime.time):
        return True
    return isinstance(cell, str) and len(cell) < 50 and bool(MOMENT.fullmatch(cell))


def names_time(heading: Any) -> bool:
    words = set(heading_of(heading).words) - BESIDE_TIME - {"demand", "departure", "depart"}
    return bool(words) and words <= TIME_WORDS


def holds_times(heading: Any, cells: Sequence[Any]) -> bool:
    return names_time(heading) or (bool(cells) and all(map(is_moment, cells[:20])))


def is_interval(heading: Any) -> bool:
    """Whether a heading is the label of one interval, such as 08:00, h8 or 2025."""
    words = heading_of(heading).words
    numbered = len(words) == 2 and words[0] in TIME_WORDS | {"h", "tm"} and words[1].isdigit()
    return numbered or is_moment(heading) or str(heading).isdigit()
