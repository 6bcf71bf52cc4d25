"""What an older format lacks, so that all other code sees the newest. No file is changed."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pdrsim.agents.messages import Messages
from pdrsim.model.model import Model
from pdrsim.support.arrays import Array
from pdrsim.trajectory import layout


def newest_settings(settings: dict[str, Any], version: int) -> dict[str, Any]:
    if version > 1:
        return settings
    model = {**settings["model"], "delay": asdict(Model().delay)}
    added = {"messages": asdict(Messages()), "goal": "fit", "cost_checksum": None}
    return {**settings, **added, "model": model, "stop": {**settings["stop"], "gap": None}}


def lacks(name: str, version: int) -> bool:
    """Whether a dataset of scalars is absent, and 0 in every round."""
    return version == 1 and name in ("weight", "headroom")


def newest_checksums(checksums: Array, version: int) -> Array:
    """Format 1's rules need none of the three parts that format 2 adds to a frame."""
    added = 3 * (version == 1)
    return np.pad(checksums, ((0, 0), (0, added)), constant_values=layout.BLANK)
