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

# The trajectories hold this text, so it must not change.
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
        Path("own.py").write_text(OWN_CODE)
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
