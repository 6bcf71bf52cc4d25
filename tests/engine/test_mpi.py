import importlib.util
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import pdrsim
from tests.helpers import (
    MINE,
    PDRSIM,
    ROUGH,
    SCENARIOS,
    VARIANTS,
    assert_same_frames,
    cli,
    grid,
    inline,
    process,
    record,
    rounds,
    write,
)

MPIEXEC = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or shutil.which("mpiexec")
needs_mpi = pytest.mark.skipif(
    not MPIEXEC or not importlib.util.find_spec("mpi4py"),
    reason="it needs the mpi extra and mpiexec",
)
EVENTS = [{"round": 6, "fail": [0, 1]}, {"round": 12, "scale": 1.2}]


def on_ranks(count, *arguments, status=0, **environment):
    return process(
        MPIEXEC,
        "-n",
        count,
        *PDRSIM,
        *arguments,
        status=status,
        NUMBA_NUM_THREADS="1",
        **environment,
    )


def run_on_ranks(count, scenario, *flags):
    """Standard output must be a single summary."""
    result = on_ranks(
        count,
        "run",
        write({**scenario, "record": {"every": 8}}),
        "--out",
        "shared.h5",
        "--json",
        *flags,
    )
    assert result.stderr.count("Read the network") == 1
    return json.loads(result.stdout)


@needs_mpi
@pytest.mark.parametrize("keys", VARIANTS, ids=str)
def test_ranks_give_a_lone_processs_bits(keys):
    scenario = grid(7, 120, **keys, events=EVENTS, stop=rounds(20))
    alone = record(scenario, every=1)
    for count in (1, 2, 3):
        summary = run_on_ranks(count, scenario, "--force")
        assert summary["verdict"] == alone.verdict and summary["bounds"] == pytest.approx(
            alone.bounds
        )
        assert_same_frames("run.h5", "shared.h5", trust=True)
    cli("verify", "shared.h5")


@needs_mpi
@pytest.mark.parametrize(
    "keys",
    [
        *({"rule": f"{SCENARIOS}/rules.py:{n}"} for n in ("back_pressure", "two_hops", "gossip")),
        {"rule": {"name": f"{SCENARIOS}/rules.py:lying", "honesty": {"vertices": {"9": -0.5}}}},
        {"rule": f"{MINE}:witness", "messages": ROUGH, "links": "shared", "precision": "float64"},
    ],
    ids=["back_pressure", "two_hops", "gossip", "lying", "witness"],
)
def test_two_ranks_give_a_lone_processs_bits_under_a_users_classes(keys):
    record(scenario := grid(7, 120, **keys, seed=5, events=EVENTS, stop=rounds(20)), every=1)
    run_on_ranks(2, scenario)
    assert_same_frames("run.h5", "shared.h5", trust=True)


@needs_mpi
@pytest.mark.parametrize(
    "scenario",
    [
        grid(24, 700, (60, 90), start="routed", stop=rounds(3)),
        grid(6, 60, links="shared", merge="none", scale=0.2),
        grid(
            6,
            60,
            stop={"when": "stable", "tolerance": 0.01},
            model={
                "height": {"name": f"{SCENARIOS}/functions.py:stiffening", "gain": 2},
                "congestion": f"{SCENARIOS}/functions.py:queue",
            },
        ),
        inline([["a", "b", 1]], [["a", "b", 2]]),
    ],
    ids=["routed", "shared", "custom", "more ranks than vertices"],
)
def test_three_ranks_reach_the_same_end(scenario):
    alone, shared = record(scenario), run_on_ranks(3, scenario)
    assert (shared["verdict"], shared["rounds"]) == (alone.verdict, alone.rounds)
    assert_same_frames("run.h5", "shared.h5", trust=True)
    cli("verify", "shared.h5")


@needs_mpi
def test_ranks_follow_a_series_as_one_process_does():
    alone = pdrsim.run(SCENARIOS / "day.yaml", set={"record.file": "run.h5"})
    result = on_ranks(2, "run", SCENARIOS / "day.yaml", "--out", "shared.h5", "--json")
    assert [(row["verdict"], row["rounds"]) for row in json.loads(result.stdout)["intervals"]] == [
        (row.verdict, row.rounds) for row in alone.intervals
    ]
    with pdrsim.open("run.h5") as ours, pdrsim.open("shared.h5") as theirs:
        assert ours.history("congestion").tolist() == theirs.history("congestion").tolist()
    cli("verify", "shared.h5")
    assert "interval, 03:00" in on_ranks(2, "margin", SCENARIOS / "day.yaml").stdout


@needs_mpi
def test_ranks_meet_only_between_batches_and_name_a_diverging_agent():
    counting = (
        "import atexit, runpy, sys; from pdrsim.engine.mpi import Ranks; calls = []; "
        "share = Ranks.share; Ranks.share = lambda *a: (calls.append(1), share(*a))[1]; "
        "atexit.register(lambda: print(len(calls))); runpy.run_module('pdrsim')"
    )
    path = write(grid(stop=rounds(2000)))
    output = process(MPIEXEC, "-n", 2, sys.executable, "-c", counting, "run", path).stdout
    assert int(output.split()[-1]) < 500
    rule = {"name": f"{MINE}:none", "keep": 1e30}
    path = write(grid(rule=rule, precision="float64", stop=rounds(99)))
    assert (
        on_ranks(3, "run", path, status=1).stderr.splitlines()[-1]
        == cli("run", path, status=1).stderr.splitlines()[-1]
    )


@needs_mpi
def test_margin_and_sweep_on_ranks():
    path = SCENARIOS / "default.yaml"
    assert (
        json.loads(on_ranks(2, "margin", path, "--json").stdout)["bounds"]
        == pdrsim.margin(path).bounds
    )
    rows = json.loads(on_ranks(3, "sweep", path, "--each-failure", "--json").stdout)
    assert [(row["failed"], row["verdict"]) for row in rows] == [
        (r.failed, r.verdict) for r in pdrsim.sweep(path, each_failure=True)
    ]


@needs_mpi
def test_ranks_on_simulated_gpus():
    scenario = grid(3, 4, stop=rounds(3), precision="float64")
    alone = pdrsim.run(scenario)
    result = on_ranks(
        2, "run", write({**scenario, "backend": "cuda"}), "--json", NUMBA_ENABLE_CUDASIM="1"
    )
    assert json.loads(result.stdout)["objective"] == pytest.approx(alone.objective, rel=1e-12)


@needs_mpi
def test_all_ranks_take_the_cpu_if_one_has_no_gpu():
    Path("mixed.py").write_text(
        "import os, pdrsim.cli, pdrsim.engine.choice as choice\n"
        "def find(*_):\n"
        "    if os.environ['PMI_RANK'] == '1': raise pdrsim.InputError('no device')\n"
        "    return lambda *_: os._exit(9)\n"
        "choice.find_gpu, choice.SMALLEST_FOR_GPU = find, 0\n"
        "pdrsim.cli.main()\n"
    )
    command = MPIEXEC, "-n", 2, sys.executable, "mixed.py", "run", write(grid(stop=rounds(3)))
    assert json.loads(process(*command, "--json", timeout=200).stdout)["backend"] == "cpu"


@needs_mpi
def test_killing_a_rank_ends_the_job_and_the_run_resumes():
    scenario = grid(7, 120, messages={"delay": 1, "loss": 0.2})
    pdrsim.run(scenario)
    endless = write(
        {**scenario, "stop": rounds(10**8), "record": {"file": "shared.h5", "every": 50}}
    )
    with subprocess.Popen(
        [MPIEXEC, "-n", "2", *PDRSIM, "run", endless], stdout=subprocess.DEVNULL
    ) as job:
        try:
            deadline = time.monotonic() + 200
            while not Path("shared.h5").exists() and time.monotonic() < deadline:
                time.sleep(0.05)
            time.sleep(1)
            [child for child in psutil.Process(job.pid).children(True) if "run" in child.cmdline()][
                -1
            ].kill()
            assert job.wait(30) != 0
        finally:
            job.terminate()
    with pdrsim.open("shared.h5") as trajectory:
        scenario["stop"] = rounds(len(trajectory) + 10)
    run_on_ranks(3, scenario, "--resume")
    record(scenario, every=100)
    assert_same_frames("run.h5", "shared.h5")


@needs_mpi
def test_bad_input_gives_one_message():
    result = on_ranks(3, "run", write(inline([["a", "b", 1]], [["a", "c", 1]])), status=2)
    assert result.stderr.count("no vertex is called") == 1 and "Traceback" not in result.stderr


def test_without_the_extra_nothing_runs():
    Path("mpi4py.py").write_text("raise ImportError('No module named mpi4py')")
    result = process(
        *PDRSIM, "run", SCENARIOS / "default.yaml", status=2, PMI_SIZE="2", PMI_RANK="0"
    )
    assert '".[mpi]"' in result.stderr and not Path("outputs").exists()


@needs_mpi
@pytest.mark.parametrize("rank", [0, 1])
def test_an_error_on_one_rank_alone_ends_all_with_one_message(rank):
    Path("failing.py").write_text(
        "import os, pdrsim.engine.mpi, pdrsim.cli, pdrsim.planning.sweep as sweep\n"
        "def full(*_): raise pdrsim.RunError('the disk is full')\n"
        "pdrsim.engine.mpi.FAILURE_SECONDS = 0.5\n"
        f"if os.environ['PMI_RANK'] == '{rank}': sweep.Sweep.run = full\n"
        "pdrsim.cli.main()\n"
    )
    command = MPIEXEC, "-n", 2, sys.executable, "failing.py", "sweep", write(grid())
    error = process(*command, "--vary", "demands.scale=1,2", status=1, timeout=200).stderr
    assert error.count("the disk is full") == 1 and "Traceback" not in error
