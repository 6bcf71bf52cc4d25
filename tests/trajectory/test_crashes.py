import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import pdrsim
from pdrsim.trajectory.writer import Writer
from tests.helpers import (
    PDRSIM,
    ROOT,
    assert_same_frames,
    cli,
    grid,
    process,
    record,
    rounds,
    write,
)

# Forks a writer for each seed, and kills it at a seeded moment after its file has appeared.
KILLER = """
import os, random, signal, sys, time, pdrsim
from pdrsim.trajectory import recorder
recorder.COMMIT_SECONDS = 0
pdrsim.run("warm.yaml")
for seed in range(24):
    child = os.fork()
    if not child:
        pdrsim.run(f"{seed}.yaml")
        os._exit(0)
    while not os.path.exists(f"{seed}.h5"):
        time.sleep(0.001)
    time.sleep(random.Random(seed).uniform(0, 0.15))
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
"""


def endless(file="run.h5", every=3):
    return grid(stop=rounds(10**9), record={"file": file, "every": every})


def assert_resumes(file):
    cli("verify", file)
    with pdrsim.open(file) as trajectory:
        length = len(trajectory)
        assert np.isfinite(trajectory[-1].flow).all()
    stop = rounds(length + 5)
    resumed = pdrsim.run({**endless(file), "stop": stop}, resume=True)
    whole = record(grid(stop=stop), "whole.h5", every=50)
    assert (resumed.objective, resumed.bounds) == (whole.objective, whole.bounds)
    cli("verify", file)
    return length


def test_a_killed_writer_leaves_a_file_that_opens_verifies_and_resumes():
    write(grid(), "warm.yaml")
    for seed in range(24):
        write(endless(f"{seed}.h5"), f"{seed}.yaml")
    process(sys.executable, "-c", KILLER, NUMBA_NUM_THREADS="1")
    lengths = [assert_resumes(f"{seed}.h5") for seed in range(24)]
    assert len(set(lengths)) > 3
    assert_same_frames("23.h5", "whole.h5")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_running_file_can_be_read_and_a_signal_ends_the_run_cleanly(number):
    with subprocess.Popen(
        [*PDRSIM, "run", write(endless(every=5000))], stdout=subprocess.PIPE, text=True
    ) as run:
        try:
            seen = set()
            while len(seen) < 2 and run.poll() is None:
                time.sleep(0.1)
                if Path("run.h5").exists():
                    with pdrsim.open("run.h5") as trajectory:
                        seen.add(len(trajectory))
            assert "still being written" in cli("run", "scenario.yaml", "--resume", status=2).stderr
            assert cli("info", "run.h5").stdout.startswith("Still running")
            run.send_signal(number)
            assert run.wait(120) == 130 and "interrupted" in run.stdout.read()
        finally:
            run.kill()
    with pdrsim.open("run.h5") as trajectory:
        assert trajectory.summary.stopped == "interrupted" and trajectory[-1].stored


def test_a_full_disk_gives_a_clear_error_and_a_readable_file():
    pdrsim.run(grid())
    limited = (
        "import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000,) * 2); "
        "runpy.run_module('pdrsim')"
    )
    error = process(sys.executable, "-c", limited, "run", write(endless()), status=1).stderr
    assert "disk is full" in error and "--resume" in error and "Traceback" not in error
    assert assert_resumes("run.h5") > 20


def test_a_truncated_foreign_or_newer_file_exits_2():
    record(grid())
    Path("cut.h5").write_bytes(Path("run.h5").read_bytes()[:-3000])
    Path("text.h5").write_text("no")
    h5py.File("foreign.h5", "w").close()
    with h5py.File("run.h5", "r+") as file:
        file.attrs["version"] = 99
    causes = {
        "cut": "truncated",
        "text": "not an HDF5",
        "foreign": "not a trajectory",
        "run": "version 99",
        "none": "does not exist",
    }
    for name, cause in causes.items():
        for command in ("info", "verify", "replay"):
            assert cause in cli(command, f"{name}.h5", status=2).stderr


@pytest.mark.parametrize(
    ("scale", "name", "factor", "fault"),
    [
        (0.3, "proof/routing_amount", 0.9, "does not meet its demands"),
        (0.3, "proof/trees", 0, "the proof does not hold"),
        (0.3, "history/load", 2, "history/load does not match its checksum"),
        (0.3, "problem/capacities", 0.1, "routing does not fit"),
        (2, "proof/prices", 0, "do not rule the traffic out"),
        (2, "proof/prices", 2, "proof/prices does not match its checksum"),
        (2, "proof/load", 2, "load is not the routing's"),
        (2, "frames/flow", 1.001, "does not match its checksum"),
    ],
)
def test_verify_fails_on_an_altered_file(scale, name, factor, fault):
    record(grid(scale=scale, start="routed" if "routing" in name else "zero"))
    with h5py.File("run.h5", "r+") as file:
        file[name][...] *= factor
    assert fault in cli("verify", "run.h5", status=1).stdout
    if name.startswith("proof"):
        assert "checksum" in cli("export", "run.h5", "--routing", "paths.csv", status=2).stderr


@pytest.mark.filterwarnings("ignore:.*is not exact")
@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "data").glob("format?.h5")), ids=lambda path: path.stem
)
def test_files_of_released_formats_open_whole(path):
    cli("verify", path)
    with pdrsim.open(path, trust=True) as trajectory:
        assert (
            trajectory.vertex_names == ["a", "b", "Zürich"]
            and trajectory.summary.verdict == "infeasible"
        )
        frames = list(trajectory)
        assert len(frames) == 21 and all(frame.drift < 1e-3 for frame in frames)
        assert not frames[7].stored and frames[7].flow.any()


@pytest.mark.filterwarnings("ignore:.*is not exact")
@pytest.mark.parametrize(("name", "carried"), [("trees", [2.9, 1]), ("most", [3, 0])])
def test_the_proofs_that_format_3_added_still_hold(name, carried):
    cli("verify", path := ROOT / "tests" / "data" / f"format3-{name}.h5")
    with pdrsim.open(path) as trajectory:
        assert all(frame.drift < 1e-3 for frame in trajectory)
        assert trajectory.summary.demand_table()["carried"] == pytest.approx(carried, abs=0.01)


def test_nothing_is_written_after_a_frame_has_failed_in_the_background(monkeypatch):
    scenario, add_to_frame, written = grid(3, stop=rounds(30)), Writer.add_to_frame, []
    monkeypatch.setattr("pdrsim.trajectory.recorder.is_copied_at_once", lambda *_: True)
    record(scenario, "whole.h5", every=10)

    def fail_in_the_second_frame(writer, slabs):
        add_to_frame(writer, slabs)
        if written:
            raise pdrsim.RunError("The disk is full.")

    def end_frame(writer, round, given, original=Writer.end_frame):
        written.append(round)
        original(writer, round, given)

    monkeypatch.setattr(Writer, "add_to_frame", fail_in_the_second_frame)
    monkeypatch.setattr(Writer, "end_frame", end_frame)
    with pytest.raises(pdrsim.RunError, match="The disk is full"):
        record(scenario, every=10)
    assert written == [0]
    with pdrsim.open("run.h5") as run, pdrsim.open("whole.h5") as whole:
        assert list(run.stored_rounds) == [0] and list(whole.stored_rounds) == [0, 10, 20, 30]
