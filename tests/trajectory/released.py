"""Small runs of every rule and goal, which a release records for later ones to be tested on.

To record them, run this file with that release's package on the path. It writes
tests/data/formatN.tar.xz, which holds a trajectory for each case that the release can run, and the
flow that the release reaches when it goes on to round LATER.
"""

import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np

import pdrsim

DATA = Path(__file__).resolve().parent.parent / "data"
RECORDED, LATER, EVERY = 24, 36, 8

# The trajectories hold these texts, so they must not change.
OWN_CODE = """import pdrsim


def steep(imbalance, degree, gain=1.0):
    x = imbalance / degree
    return x + gain * x**3


def queue(overload, capacity):
    return overload + overload * overload


def delay(load, capacity, cost):
    return cost * (1 + (load / capacity) ** 2)


def smooth(vertex, keep=0.5):
    mean = keep * vertex.memory + (1 - keep) * vertex.height
    return mean + 0.01 * vertex.imbalance / vertex.degree / (1 + vertex.round), mean


def glide(edge, rate=0.3, keep=0.25):
    speed = keep * edge.memory + rate * (edge.tail - edge.head) / (1 + edge.load / 100)
    return edge.flow + speed, speed


def paper_step(edge):
    return edge.flow + (edge.tail - edge.head) / 2


gliding = pdrsim.Rule(vertex=smooth, edge=glide, share="capacity")
plain = pdrsim.Rule(edge=paper_step)
"""

OWN_CLASSES = """import math

import pdrsim

PATIENCE = 3


def squash(value, limit):
    return limit * math.tanh(value / limit)


class Claiming(pdrsim.Vertex):
    claim: pdrsim.Row
    honesty: float = 1.0

    def claimed(self, k):
        return self.honesty * self.height[k]

    def step(self):
        for k in self.commodities:
            self.claim[k] = self.claimed(k)


class Watchful(Claiming):
    through: float
    calm: int
    upset: bool

    @property
    def trust(self):
        return 0.75 if self.upset else 1.0

    def step(self):
        self.calm = 0 if self.changed else self.calm + 1
        self.upset = self.calm < PATIENCE
        self.through = 0.0
        for edge in self.edges:
            self.through += edge.moved if edge.outgoing else 0.5 * edge.load
        for k in self.commodities:
            self.claim[k] = self.trust * self.claimed(k)


class Rolling(pdrsim.Edge):
    KEEP = 0.25
    speed: pdrsim.Row
    moved: float
    turns: int
    wary: bool
    rate: float = 0.4
    chance: float = 0.8

    def drop(self, k):
        return squash(self.tail.claim[k] - self.head.claim[k], 2.0)

    def step(self):
        self.wary = self.tail.upset or self.head.calm < 1
        if self.random() < self.chance:
            self.turns += 1
            self.moved = 0.0
            rate = self.rate / (1 + 0.01 * self.tail.through) / (2 if self.wary else 1)
            for k in self.commodities:
                self.speed[k] = self.KEEP * self.speed[k] + rate * self.drop(k)
                self.flow[k] += self.speed[k]
                self.moved += abs(self.speed[k])


class Greedy(pdrsim.Edge):
    def step(self):
        best, steepest = 0, 0.0
        for k in self.commodities:
            drop = self.tail.height[k] - self.head.height[k]
            if drop > steepest:
                best, steepest = k, drop
            self.flow[k] -= 0.02 * self.flow[k] / self.round
        self.flow[best] += steepest / 2


rolling = pdrsim.Rule(vertex=Watchful, edge=Rolling)
greedy = pdrsim.Rule(edge=Greedy, share="capacity")
"""
SERIES = """source,target,08:00,09:00,10:00,11:00,12:00,13:00
a,c,2,4,6,1,3,2
b,a,1,0,2,1,0.5,1
a,e,0.5,1.5,1,0.2,1,2
d,b,1,2,0.5,1,2,0.3
"""
FILES = {"own.py": OWN_CODE, "classes.py": OWN_CLASSES, "series.csv": SERIES}

EDGES = [
    ["a", "b", 2, 1],
    ["b", "c", 3, 2],
    ["c", "d", 2, 1],
    ["d", "a", 1, 3],
    ["a", "c", 1.5, 4],
    ["d", "e", 4, 1],
    ["e", "b", 1, 2],
]
DEMANDS = [["a", "c", 4], ["b", "a", 1], ["a", "e", 1.5], ["e", "c", 0.2], ["d", "b", 2]]
EVENTS = [
    {"round": 5, "fail": ["a", "b"]},
    {"round": 13, "restore": ["a", "b"]},
    {"round": 13, "scale": 0.8},
    {"round": 19, "capacity": ["b", "c", 2]},
    {"round": 29, "demand": ["a", "c", 3]},
]
ROUGH = {"messages": {"delay": 2, "loss": 0.3, "sleep": 0.2, "seed": 5}}
OWN_MODEL = {"height": {"name": "own.py:steep", "gain": 0.5}, "congestion": "own.py:queue"}
CHANGING = {"events": EVENTS}
HARD = {"capacity": "hard"}
CHURN = {"churn": {"fail": 0.04, "restore": 0.3, "until": 32, "seed": 2}}
VERTEX_EVENTS = [{"round": 9, "fail": "e"}, {"round": 17, "restore": "e"}]
FAULTY = {
    "messages": {
        "delay": {"default": 0, "edges": [["a", "c", 3]]},
        "loss": 0.1,
        "sleep": {"default": 0.1, "edges": [["d", "a", 1]]},
        "distortion": {"vertices": {"d": -0.5}},
    }
}
UNEVEN_MODEL = {
    "height": {"name": "asinh", "gain": {"default": 1, "vertices": {"b": 2}}},
    "congestion": {"name": "linear", "gain": {"default": 1, "edges": [["a", "b", 0.5]]}},
}
ROLLING = {"name": "classes.py:rolling", "rate": 0.3, "honesty": {"vertices": {"d": 0.5}}}
SERIES_KEYS = {"demands": {"file": "series.csv", "rounds_per_interval": 7}}

CASES = {
    "wave": CHANGING,
    "wave-float32": {"precision": "float32"},
    "wave-shared-hard": {"links": "shared", "model": HARD, **CHANGING},
    "wave-directed-rough": {"links": "directed", **ROUGH, **CHANGING},
    "wave-rough": {**ROUGH, **CHANGING},
    "wave-to-verdict": {"when": "verdict", **CHANGING},
    "wave-own-model": {"rule": "wave", "model": OWN_MODEL, **CHANGING},
    "wave-own-model-rough": {"rule": "wave", "model": OWN_MODEL, **ROUGH},
    "wave-parameters": {"rule": {"name": "wave", "step": 1.1, "leak": 2, "max_span": 6}},
    "cheapest": {"goal": "cheapest", "scale": 0.4, "events": EVENTS[:2]},
    "cheapest-rough": {"goal": "cheapest", "scale": 0.4, **ROUGH},
    "cheapest-shared": {"goal": "cheapest", "scale": 0.3, "links": "shared"},
    "equilibrium": {"goal": "equilibrium", **CHANGING},
    "equilibrium-own-delay": {"goal": "equilibrium", "model": {"delay": "own.py:delay"}},
    "most": {"goal": "most", **CHANGING},
    "most-rough": {"goal": "most", **ROUGH},
    **{rule: {"rule": rule, **CHANGING} for rule in ("accelerated", "eso", "agd", "gdm")},
    **{f"{rule}-rough": {"rule": rule, **ROUGH} for rule in ("accelerated", "eso", "agd", "gdm")},
    "accelerated-own-model": {"rule": "accelerated", "model": OWN_MODEL},
    "eso-shared-hard": {"rule": "eso", "links": "shared", "model": HARD},
    "gdm-own-model": {"rule": "gdm", "model": OWN_MODEL},
    "functions": {"rule": "own.py:plain", **CHANGING},
    "functions-rough": {"rule": {"name": "own.py:gliding", "rate": 0.2}, **ROUGH, **CHANGING},
}
SINCE_FORMAT_4 = {
    "wave-restart": {"on_event": "restart", **CHANGING},
    "wave-churn": {**CHURN, "events": [*EVENTS, *VERTEX_EVENTS]},
    "wave-churn-faulty": {**CHURN, **FAULTY, **CHANGING},
    "wave-churn-float32": {"precision": "float32", **CHURN},
    "wave-power": {"model": {"height": {"name": "power", "exponent": 1.5}}, **CHANGING},
    "wave-uneven-model": {"model": UNEVEN_MODEL, **CHURN},
    "wave-series": SERIES_KEYS,
    "equilibrium-series": {"goal": "equilibrium", **SERIES_KEYS},
    "most-churn": {"goal": "most", **CHURN},
    "gdm-local": {"rule": "gdm", "on_event": "local", **CHANGING},
    "functions-local": {"rule": "own.py:gliding", "on_event": "local", **CHURN},
    "classes": {"rule": ROLLING, "seed": 7, **CHANGING},
    "classes-churn-faulty": {"rule": ROLLING, **CHURN, **FAULTY},
    "classes-shared-restart": {
        "rule": ROLLING,
        "links": "shared",
        "on_event": "restart",
        **CHANGING,
    },
    "classes-float32": {"rule": ROLLING, "precision": "float32", **CHANGING},
    "classes-greedy": {"rule": "classes.py:greedy", **CHANGING},
}
CASES |= SINCE_FORMAT_4


def write_files():
    for name, text in FILES.items():
        Path(name).write_text(text)


def scenario(case, rounds):
    keys = dict(CASES[case])
    return {
        "network": {"edges": EDGES, "links": keys.pop("links", "duplex")},
        "demands": {"list": DEMANDS, "scale": keys.pop("scale", 1.0)},
        "stop": {"when": keys.pop("when", "rounds"), "max_rounds": rounds},
        "record": {"file": f"{case}.h5", "every": EVERY},
        "precision": "float64",
        "backend": "cpu",
        **keys,
    }


def main():
    later = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_files()
        for case in CASES:
            try:
                pdrsim.run(scenario(case, LATER))
            except pdrsim.InputError as error:
                print(f"{case} is left out: {error}")
                continue
            with pdrsim.open(f"{case}.h5") as trajectory:
                later[case] = trajectory[-1].flow
            pdrsim.run(scenario(case, RECORDED), force=True)
        np.savez("later.npz", **later)
        with h5py.File("wave.h5") as file:
            version = file.attrs["version"]
        with tarfile.open(DATA / f"format{version}.tar.xz", "w:xz") as archive:
            for name in ["later.npz", *(f"{case}.h5" for case in later)]:
                archive.add(name)


if __name__ == "__main__":
    main()
