"""What an older format lacks or keeps elsewhere, so that all other code sees the newest.

No file is changed.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pdrsim.agents.messages import Messages, message_row
from pdrsim.agents.model.model import Model
from pdrsim.agents.signals import TUNED
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.catalogue import RESTART
from pdrsim.support.arrays import Array
from pdrsim.trajectory import layout
from pdrsim.trajectory.old_formats.user_code import newest_rule

# Before format 4 a frame had these parts, in the order of its checksums, and state had no names.
EDGE_ROWS, VERTEX_ROWS = "state/memory", "state/vertex_memory"
MESSAGES, INBOX = "state/messages", "state/inbox"
UNNAMED_PARTS = (
    *(layout.FLOW, layout.HEIGHT, layout.LOAD, layout.CONGESTION, layout.HELPER_FLOW),
    *(EDGE_ROWS, layout.EDGE_STATE, MESSAGES, INBOX, VERTEX_ROWS),
)
OWN_NUMBER = 2  # This row of the edges' state was the rule's one number for each edge.


def newest_settings(settings: dict[str, Any], version: int) -> dict[str, Any]:
    settings = {"fork": None, "follows": False, "rounds_per_interval": None, **settings}
    settings = {"metrics": {}, "changes": [], "assumed": [], **settings}
    settings["stop"] = {"delivered": 0.0, "function": None, **settings["stop"]}
    settings["rule"] = newest_rule(settings["rule"])
    if version > 3:
        return settings
    settings |= {"seed": 0, "on_event": RESTART, "first_unit": 0.0, "defaults": {}, "churn": None}
    settings["messages"] = asdict(Messages()) | settings.get("messages", {})
    if version > 1:
        return settings
    model = {**settings["model"], "delay": asdict(Model().delay)}
    added = {"goal": "fit", "cost_checksum": None}
    return {**settings, **added, "model": model, "stop": {**settings["stop"], "gap": None}}


def missing_scalars(file: Any, length: int) -> dict[str, Array]:
    """A signal that was not yet tuned is 0, and a measure that was not yet taken is unknown."""
    missing = {name: np.zeros(length) for name in TUNED if name not in file["rounds"]}
    missing |= {name: np.full(length, np.nan) for name in ("delivered", "largest_move")}
    return {f"rounds/{name}": values for name, values in missing.items()}


@dataclass
class MovedPart:
    """A part of the frames that a format before 4 has elsewhere, to be read as a dataset is."""

    file: Any
    algorithm: Algorithm
    dataset: str
    shape: tuple[int, ...]
    # The rows that a vertex tells took turns there. This is the place of one, and their number.
    place: int = 0
    among: int = 1
    history: int = 1  # If it is more, the part is the newest of so many rounds of messages.

    def __getitem__(self, selection: Any) -> Array:
        frames, rows = selection if isinstance(selection, tuple) else (selection, slice(None))
        if not isinstance(frames, slice):
            return self._read(frames, rows)
        return np.array([self._read(frame, rows) for frame in range(frames.start, frames.stop)])

    def _read(self, frame: int, rows: Any) -> Array:
        data = self.file.get(self.dataset)
        if data is None or not data.shape[1]:  # That version had no such state.
            return np.zeros(self.shape, self.algorithm.precision)[rows]
        if self.dataset == layout.EDGE_STATE:
            values = data[frame]
            if len(self.shape) == 1:
                return values[OWN_NUMBER, rows]
            values[OWN_NUMBER] = 0  # No edge could then be told of a change.
            return values[rows]
        round = self.file["frames/round"][frame] + self.algorithm.first_round
        newest = message_row(0, round, self.shape[0], self.history)
        wanted = np.asarray(np.arange(self.shape[0])[rows] + newest) * self.among + self.place
        first = wanted.min() if wanted.size else 0
        return data[frame, first : wanted.max(initial=0) + 1][wanted - first]


def moved_parts(file: Any, algorithm: Algorithm, shapes: layout.Shapes) -> dict[str, MovedPart]:
    edges, told = layout.EDGE_STATE, algorithm.told
    moved = {edges: MovedPart(file, algorithm, edges, shapes[edges])}
    for piece in algorithm.state.values():
        own, turn = layout.part_of(piece), (told.index(piece), len(told)) if piece.told else (0, 1)
        sources = {own: VERTEX_ROWS if piece.side == "vertex" else EDGE_ROWS}
        if piece.told:
            sources = {own: MESSAGES} | {f"{old}/{piece.name}": old for old in (MESSAGES, INBOX)}
        for name in sources.keys() & shapes.keys():
            dataset = sources[name] if piece.is_row else edges
            history = algorithm.messages.history if piece.told and name == own else 1
            moved[name] = MovedPart(file, algorithm, dataset, shapes[name], *turn, history)
    return moved
