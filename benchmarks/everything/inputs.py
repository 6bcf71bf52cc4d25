"""Inputs that nobody has tuned to: drawn here, and written as files that any checkout reads."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

import pdrsim

SIZES = {"small": (24, 12), "middling": (200, 60), "large": (2000, 300)}  # Vertices, and zones.
INTERVALS = 3
SHARE_OF_LIMIT = 0.9


def _write_drawn(folder: Path, vertices: int, zones: int, seed: int) -> dict[str, Any]:
    """A planar network with uneven capacities, and traffic between every two of its zones."""
    random = np.random.default_rng(seed)
    points = random.random((vertices, 2))
    sides = Delaunay(points).simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    tail, head = np.unique(np.sort(sides), axis=0).T
    names = np.array([f"site {number}" for number in range(vertices)])
    links = {
        "source": names[tail],
        "target": names[head],
        "capacity": random.choice([40, 100, 400], len(tail)),
        "cost": np.linalg.norm(points[tail] - points[head], axis=1).round(5),
        "upgrade_cost": random.integers(1, 10, len(tail)),
    }
    source, target = np.nonzero(~np.eye(zones, dtype=bool))
    amounts = random.lognormal(size=(INTERVALS, len(source))).round(3)
    matrices = [
        pd.DataFrame({"source": names[source], "target": names[target], "demand": amount})
        for amount in amounts
    ]
    day = [matrix.assign(time=f"{8 + hour:02}:00") for hour, matrix in enumerate(matrices)]
    places = {"name": names, "x": points[:, 0], "y": points[:, 1]}
    tables = {"links": links, "places": places, "demands": matrices[0], "day": pd.concat(day)}
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)
    return {
        "network": {
            "file": str(folder / "links.csv"),
            "links": "duplex",
            "positions": str(folder / "places.csv"),
        },
        "demands": {"file": str(folder / "demands.csv")},
    }


def write_input(folder: Path, size: str, seed: int) -> None:
    """Write scenario.yaml, and the same with more traffic than fits, and as a series."""
    scenario = _write_drawn(folder, *SIZES[size], seed)
    limit = pdrsim.margin(scenario, gap=0.01).bounds["lower"]
    variants: dict[str, dict[str, Any]] = {
        "scenario": {"scale": SHARE_OF_LIMIT * limit},
        "overloaded": {"scale": 1.3 * limit},
        "day": {"scale": 0.7 * limit, "file": str(folder / "day.csv")},
    }
    for name, keys in variants.items():
        changed = scenario | {"demands": scenario["demands"] | keys, "record": False}
        (folder / f"{name}.yaml").write_text(json.dumps(changed))
