"""Systems that are not at hand are imitated, following their documents."""

import dis
import errno
import itertools
import os
import shutil
import struct
import sys
from pathlib import Path
from types import SimpleNamespace

import h5py
import psutil
import pytest

import pdrsim
from pdrsim.compiler.user_code import reading as text
from pdrsim.support import memory
from pdrsim.support.team import launched
from tests.helpers import assert_same_frames, cli, grid, process, record, rounds, write

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "1"}


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        (STEP, (1, 0)),
        ({**STEP, "PMIX_RANK": "1"}, (4, 1)),
        ({**STEP, "PDRSIM_MPI": "1"}, (4, 1)),
        ({**STEP, "PMI_SIZE": "4", "PMI_RANK": "1", "PDRSIM_MPI": "0"}, (1, 0)),
    ],
)
def test_the_tasks_of_a_slurm_step_need_not_be_one_job(monkeypatch, environment, expected):
    monkeypatch.setattr(os, "environ", environment)
    assert launched() == expected


@pytest.mark.parametrize(
    ("membership", "limit"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_nested_control_group_limits_the_memory(monkeypatch, membership, limit):
    Path(limit).parent.mkdir(parents=True)
    Path(limit).write_text(f"{psutil.Process().memory_info().rss + 10**8}\n")
    Path("cgroup").write_text(f"1:cpu:/other\n{membership}\n")
    monkeypatch.setattr(memory, "MEMBERSHIP", Path("cgroup"))
    monkeypatch.setattr(memory, "CONTROL_GROUPS", Path())
    assert memory.available_memory() == pytest.approx(1e8, rel=0.2)


def assert_resumes():
    record(grid(stop=rounds(9)), "whole.h5")
    record(grid(stop=rounds(4)))
    cli("run", write({**grid(stop=rounds(9)), "record": {"file": "run.h5"}}), "--resume")
    assert_same_frames("run.h5", "whole.h5")


@pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's locks of open files")
def test_a_run_resumes_where_flock_is_a_lock_on_all_bytes(monkeypatch):
    """That is how NFS does it. HDF5 calls flock on each file that it reads."""
    import fcntl

    def flock(descriptor, operation):
        kind = fcntl.F_UNLCK if operation == fcntl.LOCK_UN else fcntl.F_RDLCK
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, 0, 0, 0, 0))

    class File(h5py.File):
        def __init__(self, name, mode="r", **options):
            super().__init__(name, mode, **options)
            if mode == "r":
                flock(self.id.get_vfd_handle(), fcntl.LOCK_SH)

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(h5py, "File", File)
    assert_resumes()


def test_a_run_records_and_resumes_where_open_files_cannot_be_renamed(monkeypatch):
    def replace(*paths, original=os.replace):
        if {file.path for file in psutil.Process().open_files()} & set(map(os.path.abspath, paths)):
            raise PermissionError(13, "The file is being used by another process")
        original(*paths)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr("pdrsim.trajectory.writer.RENAMES_OPEN_FILES", False)
    assert_resumes()
    cli("verify", "run.h5")


def test_a_run_records_and_opens_where_the_file_system_has_no_locks(monkeypatch):
    opener, refusals = h5py.File.__init__, []

    def without_locks(self, name, *arguments, **options):
        if isinstance(name, str | Path) and options.get("locking") is not False:
            refusals.append(name)
            raise OSError(errno.ENOLCK, "Unable to lock the file")
        opener(self, name, *arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", without_locks)
    summary = record(grid(stop=rounds(5)))
    with pdrsim.open(summary.trajectory) as run:
        assert len(run) == 6 and len(refusals) >= 2


@pytest.mark.parametrize("flushes", range(5))
def test_a_flush_that_fails_is_a_plain_error(monkeypatch, flushes):
    flush, calls = h5py.File.flush, itertools.count()

    def failing(self):
        if next(calls) >= flushes:
            raise OSError(errno.ENOSPC, "No space left on device")
        flush(self)

    monkeypatch.setattr(h5py.File, "flush", failing)
    with pytest.raises(pdrsim.RunError, match="space"):
        record(grid(stop=rounds(5)))


def test_two_python_threads_can_run_under_the_workqueue_layer():
    code = (
        "import pdrsim; from concurrent.futures import ThreadPoolExecutor as Pool\n"
        f"runs = Pool(2).map(pdrsim.run, [{grid(12, 2000, stop=rounds(500))!r}] * 2)\n"
        "print(len({run.objective for run in runs}))"
    )
    settings = {"NUMBA_THREADING_LAYER": "workqueue", "NUMBA_NUM_THREADS": "2"}
    assert process(sys.executable, "-c", code, **settings).stdout.strip() == "1"


def test_an_edit_is_noticed_where_small_numbers_have_their_own_opcode(monkeypatch):
    def as_in_python_3_14(code, original=dis.get_instructions):
        for step in original(code):
            small = SimpleNamespace(
                opname="LOAD_SMALL_INT", opcode=-1, arg=step.argval, argval=None
            )
            yield small if step.opname == "LOAD_CONST" and step.argval in (2, 3) else step

    monkeypatch.setattr(dis, "get_instructions", as_in_python_3_14)
    file = Path("edited.py").resolve()
    file.write_text("def f(x):\n    return x**2\n")
    code = compile(file.read_text(), str(file), "exec").co_consts[0]
    assert text.source_of(code)
    file.write_text("def f(x):\n    return x**3  # Edited.\n")
    assert text.source_of(code) is None


def _external_storage(file, name):
    file.create_dataset(name, (1,), "S6", external=[("secret.txt", 0, 6)])


def _external_link(file, name):
    file[name] = h5py.ExternalLink("other.h5", name)


def _virtual(file, name):
    layout = h5py.VirtualLayout((1,), "S6")
    layout[:] = h5py.VirtualSource("other.h5", name, (1,))
    file.create_virtual_dataset(name, layout)


def _plug_in(file, name):
    file.create_dataset(name, (1,), "S6", compression=32015, allow_unknown_filter=True)


@pytest.mark.parametrize("reach_out", [_external_storage, _external_link, _virtual, _plug_in])
def test_a_trajectory_that_reaches_outside_itself_is_refused_by_every_command(reach_out):
    record(scenario := grid(stop=rounds(2)))
    Path("secret.txt").write_text("secret")
    shutil.copy("run.h5", "other.h5")
    with h5py.File("run.h5", "r+") as file:
        del file["problem/vertex_names"]
        reach_out(file, "problem/vertex_names")
    for command in (
        ("info", "run.h5"),
        ("verify", "run.h5"),
        ("export", "run.h5", "--edges", "out.csv"),
        ("replay", "run.h5", "--html", "out.html"),
        ("plot", "run.h5", "--out", "out.png"),
        ("run", write(scenario), "--set", "start=run.h5"),
        ("run", write({**scenario, "record": {"file": "run.h5"}}, "again.yaml"), "--resume"),
    ):
        error = cli(*command, status=2).stderr
        assert "problem/vertex_names" in error and ("another file" in error or "plug-in" in error)
