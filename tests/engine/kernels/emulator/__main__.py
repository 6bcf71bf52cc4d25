"""Run a command with the emulator for its GPU: python -m tests.engine.kernels.emulator gpu"""

from unittest import mock

from pdrsim.cli import main
from tests.engine.kernels.emulator.runs import BRIEF_TIMING, DRIVER, reporting_faults

DRIVER.install()
with mock.patch.multiple("pdrsim.simulation.gpu_check", **BRIEF_TIMING), reporting_faults():
    main(prog_name="pdrsim")
