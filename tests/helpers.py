"""Scenarios and ways to run the command line, for all tests."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import pdrsim
from pdrsim.cli import main

ROOT = Path(__file__).parent.parent
SCENARIOS = ROOT / "scenarios"
MINE = ROOT / "tests" / "rules" / "mine.py"
RULES = ("wave", "accelerated", "eso", "agd", "gdm")
ROUGH = {"delay": 3, "loss": 0.3, "sleep": 0.3}
# These differ by agent, and name those of a grid with 7 columns or 9.
UNEVEN = {
    "delay": {"edges": [[0, 1, 2], [1, 0, 0]]},
    "loss": {"default": 0.1, "edges": [[9, 10, 0.6]]},
    "sleep": {"edges": [[1, 2, 1], [2, 3, 0.5]]},
    "distortion": {"vertices": {"8": 0.5, "24": 1.1}},
}
CHURN = {"fail": 0.01, "restore": 0.2, "until": 16}
# Every kind of agent state that threads and ranks must agree on.
VARIANTS = [
    *({"rule": rule} for rule in RULES),
    {"messages": ROUGH},
    {"messages": UNEVEN, "churn": CHURN, "seed": 3},
    {"goal": "cheapest", "scale": 0.1},
    {"goal": "equilibrium"},
    {"goal": "most"},
    {"rule": f"{MINE}:leading", "messages": UNEVEN, "precision": "float64"},
    {"rule": f"{MINE}:capacity", "messages": ROUGH, "precision": "float64"},
]
PDRSIM = [sys.executable, "-m", "pdrsim"]


def inline(edges, demands, links="directed", scale=1.0, merge="origin", **keys):
    return {
        "network": {"edges": edges, "links": links},
        "demands": {"list": demands, "scale": scale, "merge": merge},
        "record": False,
        **keys,
    }


def grid(side=5, count=40, capacity=(8, 16), links="duplex", scale=1.0, merge="origin", **keys):
    """With the defaults it is congested, and does not fit."""
    generator = {"name": "grid", "rows": side, "columns": side, "capacity": capacity}
    return {
        "network": {"generator": generator, "links": links},
        "demands": {
            "generator": {"name": "random", "count": count},
            "scale": scale,
            "merge": merge,
        },
        "record": False,
        **keys,
    }


def rounds(count):
    return {"when": "rounds", "max_rounds": count}


def random_problem(seed, odd=True):
    """Links and demands on a ring with chords. An odd one has every awkward kind of both."""
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 8))
    ends = [(v, (v + 1) % count) for v in range(count)]
    ends += [tuple(random.choice(count, 2, replace=odd)) for _ in range(random.integers(1, 9))]
    edges = [[f"v{a}", f"v{b}", float(random.uniform(1, 10))] for a, b in ends]
    pairs = [random.choice(count, 2, replace=odd and n > 0) for n in range(random.integers(1, 8))]
    demands = [[f"v{a}", f"v{b}", float(random.uniform(0.5, 5))] for a, b in pairs]
    if odd:
        for edge in edges[count:]:
            edge[2] = float(random.choice([edge[2], edge[2], 0, np.inf]))
        edges.append(["alone", "alone", 1.0])
        demands += [list(demands[0]), ["v0", "v1", 0.0]]
    return edges, demands


def write(scenario, name="scenario.yaml"):
    Path(name).write_text(json.dumps(scenario, default=str))
    return name


def cli(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def process(*command, status=0, timeout=600, **environment):
    result = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        timeout=timeout,
        env={**os.environ, **environment},
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def record(scenario, file="run.h5", **record):
    return pdrsim.run({**scenario, "record": {"file": file, **record}}, force=True)


def assert_same_frames(first, second, trust=False):
    with pdrsim.open(first, trust=trust) as ours, pdrsim.open(second, trust=trust) as theirs:
        assert len(ours) == len(theirs)
        for mine, other in zip(ours, theirs, strict=True):
            assert mine.drift == other.drift == 0
            for field in ("flow", "height", "load", "congestion"):
                np.testing.assert_array_equal(getattr(mine, field), getattr(other, field))
            for side in ("vertex_state", "edge_state"):
                np.testing.assert_equal(dict(getattr(mine, side)), dict(getattr(other, side)))
