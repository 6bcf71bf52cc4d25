"""`verify` finds every damaged frame, with few reads however many frames there are."""

import sys

import h5py
import pytest

from pdrsim.support import arrays
from pdrsim.trajectory import layout
from tests.helpers import cli, grid, process, record, rounds


def test_the_reads_do_not_grow_with_the_number_of_small_frames(monkeypatch):
    reads, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *a: reads.append(1) or read(*a))
    counts = []
    for count in (10, 300):
        record(grid(3, 4, stop=rounds(count)), every=1)
        reads.clear()
        cli("verify", "run.h5")
        counts.append(len(reads))
    assert counts[1] <= counts[0] + 20


@pytest.mark.parametrize("slab_values", [20, 500, 10**6])
def test_just_the_damaged_frames_are_named(monkeypatch, slab_values):
    record(grid(3, 4, stop=rounds(40)), every=1)
    with h5py.File("run.h5", "r+") as file:
        file[layout.FLOW][7, 3, 0] += 1
        file[layout.FLOW][33, -1, -1] += 1
    monkeypatch.setattr(arrays, "SLAB_VALUES", slab_values)
    assert "the frame of round 7, 33 does not" in cli("verify", "run.h5", status=1).output


@pytest.mark.parametrize("edge", [10**6, 0])
def test_a_damaged_plan_of_trees_is_a_fault(edge):
    record(grid(scale=0.3))
    with h5py.File("run.h5", "r+") as file:
        file[layout.TREES][:25] = edge
    assert "the proof does not hold" in cli("verify", "run.h5", status=1).output


def test_a_file_of_the_newest_format_needs_nothing_of_the_old_ones():
    record(grid(scale=0.3))
    program = (
        "import sys; from pdrsim.trajectory import audit, history, reader; "
        "print(audit.audit(reader.StoredRun('run.h5')), *sys.modules)"
    )
    printed = process(sys.executable, "-c", program).stdout
    assert printed.startswith("[] ") and "old_formats" not in printed
