"""A run that must stop does so in any phase. Work is counted, because time would be noisy."""

import signal
import subprocess
import threading
import time
from pathlib import Path

import pytest

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.planning.margin import find_margin
from pdrsim.simulation import control
from pdrsim.simulation.run import start_run
from pdrsim.support.timing import Overdue, deadline, interruptibly
from tests.helpers import PDRSIM, cli, grid, write


class Signal(control.Observer):
    """It arrives at the nth look."""

    def __init__(self, looks):
        self.left = looks

    @property
    def interrupted(self):
        self.left -= 1
        return self.left < 0


@pytest.mark.filterwarnings("ignore:.*nothing was recorded")
@pytest.mark.parametrize("study", ["zero", "routed", "margin"])
def test_a_signal_at_any_moment_leaves_true_bounds_and_a_sound_file(study, monkeypatch):
    keys = grid(12, 600, (90, 120), start="zero" if study == "zero" else "routed")
    limit, lowers = pdrsim.margin(keys, gap=1e-4).bounds, set()
    keys["demands"]["scale"] = scale = 0.999 * limit.lower
    scenario = RawScenario({**keys, "record": {"file": "run.h5"}}).settle()
    for grace in (-1e-9, 60):
        monkeypatch.setattr(control, "GRACE_SECONDS", grace)
        for looks in (0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89):
            Path("run.h5").unlink(missing_ok=True)
            watched = control.RunControl(observer := Signal(looks))
            if study == "margin":
                summary = find_margin(scenario, 1e-6, watched)
            else:
                summary = start_run(scenario, watched)
            assert summary.stopped == "interrupted" or summary.verdict == "feasible"
            assert grace > 0 or observer.left > -10
            assert summary.bounds.lower * scale <= limit.upper
            assert (summary.bounds.upper or 9) * scale >= limit.lower
            assert (summary.trajectory is not None) == Path("run.h5").exists()
            if summary.trajectory:
                cli("verify", "run.h5")
            lowers.add(summary.bounds.lower)
    assert 0 in lowers and len(lowers) > 2


def test_a_routed_start_that_cannot_finish_its_first_pass_obeys_max_seconds(monkeypatch):
    monkeypatch.setattr(control, "GRACE_SECONDS", 0)
    path = write(grid(150, 20_000, start="routed", stop={"max_seconds": 0.05}))
    for command in ("run", "margin"):
        text = cli(command, path).stdout
        assert "no time to prove anything" in text and "stop.max_seconds" in text


def test_a_deadline_does_not_wait_for_the_compiler():
    release = threading.Event()
    with deadline(lambda: True), pytest.raises(Overdue):
        interruptibly(release.wait)
    release.set()


def test_ctrl_c_while_compiling_ends_the_command():
    command, cold = [*PDRSIM, "run", write(grid())], {"NUMBA_CACHE_DIR": "empty"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=cold) as run:
        while "Compiling" not in run.stderr.readline():
            assert run.poll() is None
        time.sleep(0.2)
        run.send_signal(signal.SIGINT)
        assert run.wait(120) == 130 and "Traceback" not in run.stderr.read()


def test_an_endless_sweep_is_refused_at_once():
    values = ",".join(map(str, range(1, 1001)))
    flags = [
        w
        for key in ("demands.scale", "stop.slack", "stop.tolerance")
        for w in ("--vary", f"{key}={values}")
    ]
    assert "1,000,000,000 cases" in cli("sweep", write(grid()), *flags, status=2).stderr
    with pytest.raises(pdrsim.InputError, match="100,000"):
        pdrsim.sweep(grid(), vary={"demands.scale": range(10**30)})
