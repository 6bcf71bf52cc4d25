"""CSV that keeps numbers at full precision, and keeps the user's text from running as a formula."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.agents.signals import FINGERPRINT, LARGEST_MOVE, SCALARS, SINCE_RESTART, TUNING
from pdrsim.inputs.formats.numbers import PLAIN
from pdrsim.inputs.formats.table.cells import FORMULA_GUARD
from pdrsim.simulation.tables import Table
from pdrsim.support.arrays import slab_spans
from pdrsim.trajectory.history import values_of
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.replay import Replay


def cell(value: Any) -> Any:
    if not isinstance(value, str):
        return None if isinstance(value, float) and math.isnan(value) else value
    if not FORMULA_GUARD.match(f"'{value}"):
        return value
    number = PLAIN.fullmatch(value) and not value[-1].isalpha()  # -inf would run.
    return value if number else f"'{value}"


def _field(value: Any) -> str:
    text = "" if (value := cell(value)) is None else str(value)
    if "," in text or '"' in text or "\n" in text or "\r" in text:
        return '"' + text.replace('"', '""') + '"'
    return text


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(value)


def write_csv(path: Path, rows: Iterable[Sequence[Any]], encoding: str = "utf-8") -> None:
    """The csv module looks at each character in turn, which doubles the time to export paths."""
    # A table of a million rows names a few thousand vertices, and its numbers need no guard.
    quick: dict[type, Any] = {str: lru_cache(1 << 16)(_field), int: str, float: _number}
    with path.open("w", newline="", encoding=encoding) as file:
        for row in rows:
            file.write(",".join([quick.get(type(item), _field)(item) for item in row]) + "\r\n")


def round_rows(stored: StoredRun) -> Table:
    shown = [n for n in range(TUNING) if n not in (SINCE_RESTART, FINGERPRINT, LARGEST_MOVE)]
    yield "round", *(SCALARS[column] for column in shown), *stored.metrics
    table = np.column_stack([stored.scalars[:, shown], *stored.metrics.values()])
    for round, values in enumerate(table.tolist()):
        yield round, *values


def load_rows(replay: Replay) -> Table:
    """A row for each round, and a column for each edge. Edges of one name get their numbers."""
    network = replay.stored.experiment.problem.network
    names = [" → ".join(ends) for ends in network.edge_ends()]
    repeated = Counter(names)
    yield "round", *(n if repeated[n] == 1 else f"{n} ({edge})" for edge, n in enumerate(names))
    for first, last in slab_spans(replay.stored.length, len(names)):
        loads = values_of(replay, "load", np.arange(first, last), np.arange(len(names)))
        for round, row in enumerate(loads.tolist(), first):
            yield round, *row
