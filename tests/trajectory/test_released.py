"""What releases have recorded opens, replays, forks and resumes, under every rule and goal."""

import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import pdrsim
from tests.helpers import cli
from tests.trajectory.released import CASES, DATA, EVERY, LATER, OWN_CODE, RECORDED, scenario

pytestmark = pytest.mark.filterwarnings("ignore::pdrsim.PdrsimWarning")
RELEASED = [
    (version, case)
    for case in CASES
    for version in (2, 3)
    if version > 2 or CASES[case].get("goal") != "most"
]
FIELDS = ("flow", "height", "load", "congestion")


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
    with tarfile.open(DATA / f"format{version}.tar.xz") as archive:
        for name in (f"{case}.h5", "later.npz"):
            Path(name).write_bytes(archive.extractfile(name).read())
    Path("own.py").write_text(OWN_CODE)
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


def test_a_released_series_verifies_although_the_trees_have_changed():
    """It is the first eight hours of scenarios/day.yaml, as format 3's release recorded it."""
    with tarfile.open(DATA / "format3-series.tar.xz") as archive:
        Path("day.h5").write_bytes(archive.extractfile("day.h5").read())
    assert "confirmed by the centralised router" in " ".join(cli("verify", "day.h5").stderr.split())
