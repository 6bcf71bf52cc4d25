"""What an older format lacks, so that all other code sees the newest. No file is changed."""

from typing import Any

import numpy as np

from pdrsim.support.arrays import Array
from pdrsim.trajectory import layout


def newest_settings(settings: dict[str, Any], version: int) -> dict[str, Any]:
    if version > 1:
        return settings
    return {
        **settings,
        "messages": {"delay": 0, "loss": 0.0, "sleep": 0.0, "seed": 0},
        "goal": "fit",
    }


def newest_checksums(checksums: Array, version: int) -> Array:
    """Format 1's rules need none of the three parts that format 2 adds to a frame."""
    added = 3 * (version == 1)
    return np.pad(checksums, ((0, 0), (0, added)), constant_values=layout.BLANK)
