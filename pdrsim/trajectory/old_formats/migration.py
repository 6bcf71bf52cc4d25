"""What an older format lacks or keeps elsewhere, so that all other code sees the newest.

No file is changed.
"""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from pdrsim.agents.clock import TUNED
from pdrsim.agents.messages import Messages, message_row
from pdrsim.agents.model.model import Model
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.definition import RESTART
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
SCALARS_OF_FORMAT_5 = "delivered", "largest_move"
OWN_NUMBER = 2  # This row of the edges' state was the rule's one number for each edge.


def newest_settings(settings: dict[str, Any], version: int) -> dict[str, Any]:
    settings = {"fork": None, "follows": False, "rounds_per_interval": None, **settings}
    settings = {"metrics": {}, "changes": [], "assumed": [], **settings}
    settings["stop"] = {"delivered": 0.0, "function": None, **settings["stop"]}
    if version < 5:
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


def stored_scalar(file: Any, name: str, length: int, version: int) -> Array:
    """One of the rounds' scalars. A signal that was not yet tuned is 0, and a measure unknown."""
    if name in TUNED and name not in file["rounds"]:
        return np.zeros(length)
    if version < 5 and name in SCALARS_OF_FORMAT_5:
        return np.full(length, np.nan)
    return file[f"rounds/{name}"][:length]


class Moved(NamedTuple):
    """Where a format before 4 has a part of a frame."""

    dataset: str
    shape: tuple[int, ...]
    # The rows that a vertex tells took turns there. This is the place of one, and their number.
    place: int = 0
    among: int = 1
    history: int = 1  # If it is more, the part is the newest of so many rounds of messages.

    def read(self, file: Any, frame: int, round: int, rows: Any, precision: str) -> Array:
        """`round` is the frame's, on the agents' clock."""
        if self.dataset not in file or not file[self.dataset].shape[1]:
            return np.zeros(self.shape, precision)[rows]  # That version had no such state.
        if self.dataset == layout.EDGE_STATE:
            values = file[self.dataset][frame]
            if len(self.shape) == 1:
                return values[OWN_NUMBER, rows]
            values[OWN_NUMBER] = 0  # No edge could then be told of a change.
            return values[rows]
        newest = message_row(0, round, self.shape[0], self.history)
        wanted = np.asarray(np.arange(self.shape[0])[rows] + newest) * self.among + self.place
        first = wanted.min() if wanted.size else 0
        return file[self.dataset][frame, first : wanted.max(initial=0) + 1][wanted - first]


def moved_parts(algorithm: Algorithm, shapes: dict[str, tuple[int, ...]]) -> dict[str, Moved]:
    moved = {layout.EDGE_STATE: Moved(layout.EDGE_STATE, shapes[layout.EDGE_STATE])}
    told = algorithm.told
    for piece in algorithm.state.values():
        own, turn = layout.part_of(piece), (told.index(piece), len(told)) if piece.told else ()
        sources = {own: VERTEX_ROWS if piece.side == "vertex" else EDGE_ROWS}
        if piece.told:
            sources = {
                own: MESSAGES,
                f"{MESSAGES}/{piece.name}": MESSAGES,
                f"{INBOX}/{piece.name}": INBOX,
            }
        for name in sources.keys() & shapes.keys():
            dataset = sources[name] if piece.is_row else layout.EDGE_STATE
            history = algorithm.messages.history if piece.told and name == own else 1
            moved[name] = Moved(dataset, shapes[name], *turn)._replace(history=history)
    return moved
