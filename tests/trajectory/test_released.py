"""What releases have recorded opens, replays, forks and resumes, under every rule and goal."""

import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import pdrsim
from tests.helpers import cli
from tests.trajectory.released import (
    CASES,
    DATA,
    EVERY,
    LATER,
    RECORDED,
    SINCE_FORMAT_4,
    scenario,
    write_files,
)

pytestmark = pytest.mark.filterwarnings("ignore::pdrsim.PdrsimWarning")
FIELDS = ("flow", "height", "load", "congestion")


def first_format(case):
    if case in SINCE_FORMAT_4:
        return 4
    return 3 if CASES[case].get("goal") == "most" else 2


RELEASED = [(version, case) for case in CASES for version in range(first_format(case), 6)]


def unpack(version, case):
    with tarfile.open(DATA / f"format{version}.tar.xz") as archive:
        for name in (f"{case}.h5", "later.npz"):
            Path(name).write_bytes(archive.extractfile(name).read())
    write_files()


def stored_frames(path):
    with h5py.File(path) as file:
        rounds = file["frames/round"][:].tolist()
        return {
            round: {field: file[f"frames/{field}"][frame] for field in FIELDS}
            for frame, round in enumerate(rounds)
        }


def assert_holds(path, frames, rounding):
    with pdrsim.open(path, trust=True) as trajectory:
        for round, fields in frames.items():
            assert trajectory[round].stored
            for field, values in fields.items():
                np.testing.assert_array_equal(getattr(trajectory[round], field), values)
        assert max(frame.drift for frame in trajectory) < 100 * rounding


@pytest.mark.parametrize(("version", "case"), RELEASED)
def test_a_released_run_replays_forks_and_resumes(version, case):
    unpack(version, case)
    frames, rounding = stored_frames(f"{case}.h5"), 1e-5 if "float32" in case else 1e-9
    assert list(frames) == list(range(0, RECORDED + 1, EVERY))
    cli("verify", f"{case}.h5", "--trust")
    assert_holds(f"{case}.h5", frames, rounding)

    with pdrsim.open(f"{case}.h5", trust=True) as trajectory:
        for round in (0, EVERY, EVERY + 3):
            fork = trajectory.fork(round)
            fork.step(RECORDED - round)
            for field, values in frames[RECORDED].items():
                np.testing.assert_allclose(getattr(fork, field), values, rounding, 10 * rounding)

    assert pdrsim.run(scenario(case, LATER), resume=True).rounds > RECORDED
    cli("verify", f"{case}.h5", "--trust")
    assert_holds(f"{case}.h5", frames, rounding)
    with pdrsim.open(f"{case}.h5", trust=True) as resumed, np.load("later.npz") as later:
        flows = [resumed[-1].flow]
        if "verdict" in case:  # That release tried its proofs in other rounds, and stopped there.
            fork = resumed.fork(RECORDED)
            flows = [fork.step() or fork.flow for _ in range(RECORDED, LATER)]
        assert any(np.allclose(flow, later[case], rounding, 10 * rounding) for flow in flows)


@pytest.mark.parametrize("case", ["classes", "classes-churn-faulty", "classes-float32"])
def test_the_state_of_a_users_classes_is_as_the_release_left_it(case):
    unpack(4, case)
    with h5py.File(f"{case}.h5") as file:
        stored = {
            (side, name): values[:]
            for side in ("vertex", "edge")
            for name, values in file[f"state/{side}"].items()
        }
    assert len(stored) == 8
    rounding = 1e-4 if "float32" in case else 1e-9
    with pdrsim.open(f"{case}.h5", trust=True) as trajectory:
        fork = trajectory.fork(3)
        fork.step(RECORDED - 3)
        for (side, name), frames in stored.items():
            for frame, values in enumerate(frames):
                found = getattr(trajectory[frame * EVERY], f"{side}_state")[name]
                np.testing.assert_array_equal(found, values)
            recomputed = getattr(fork, f"{side}_state")[name]
            np.testing.assert_allclose(recomputed, frames[-1], rounding, rounding)


def test_a_released_series_verifies_although_the_trees_have_changed():
    """It is the first eight hours of scenarios/day.yaml, as format 3's release recorded it."""
    with tarfile.open(DATA / "format3-series.tar.xz") as archive:
        Path("day.h5").write_bytes(archive.extractfile("day.h5").read())
    assert "confirmed by the centralised router" in " ".join(cli("verify", "day.h5").stderr.split())
