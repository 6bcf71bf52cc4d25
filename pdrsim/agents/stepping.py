"""What the engine's own views of an agent have in common, and how they call a rule's step.

A built-in rule's step is compiled into the kernel. So is a user's on a GPU. On a CPU a user's step
is compiled alone and called by its address, so that an edit compiles nothing else.
"""

import math
from typing import Any

from pdrsim.agents.agent import WORKER, AgentView, NearMessages
from pdrsim.compiler.calls import fault_of_call_at, fault_of_step
from pdrsim.compiler.lanes import barrier, is_first_lane, my_share
from pdrsim.compiler.views import BOOL, FLOAT64, INT, Number, NumberRow, Setting, Viewer

AGENT = "agent"  # The rule's own class has this role in a program.
ALL_OWN_SCRATCH = "all own scratch"


class StepFailed(Exception):
    """A user's step has raised an exception, which the agent's `fault` now stands for."""


class EngineView(AgentView):
    _width = Setting(INT)  # A row may end with idle commodities, which fill its last cache line.

    per_unit = Setting()  # One over a typical flow keeps products of flows in range.
    negligible = Setting()  # A smaller flow is dropped, because denormal numbers stall a CPU.
    epsilon = Setting()  # The precision's relative rounding error.


class Runner(EngineView, NearMessages):
    """The base of the views that run a vertex and an edge. A class below adds `take_step`."""

    changed: Any  # Each side has its own array of these flags.
    has_ports, _rows = Setting(BOOL), Viewer("rows")

    def _at(self, row: int) -> Any:
        return self._rows(0, 0, row)

    def forget_change(self) -> None:
        if self.changed:
            barrier()
            if is_first_lane():
                self.changed = False


class BuiltInStep(EngineView):
    _agent = Viewer(AGENT)

    def take_step(self) -> None:
        self._agent(*self._places).step()


class UsersStep(EngineView):
    """Run a user's step, and note any exception in the runner's `fault` and `energy`."""

    _draws = Number(WORKER, INT, writable=True)
    _has_scratch = Setting(BOOL)
    _own_scratch = NumberRow(WORKER, key=ALL_OWN_SCRATCH, writable=True)
    _failed = Number(None, FLOAT64, "clock.failed", writable=True)

    def take_step(self) -> None:
        if is_first_lane():
            self._draws = 0
        if self._has_scratch:  # What another agent has left there would depend on the threads.
            barrier()
            for place in my_share(len(self._own_scratch)):
                self._own_scratch[place] = 0.0
        barrier()
        fault = self.attempt_step()
        if fault:
            self.fault, self.energy, self._failed = fault, math.nan, 1.0
            raise StepFailed
        barrier()  # The step may have read any lane's part of a row that the next agent writes.


class UsersStepByAddress(UsersStep):
    _users_address, _users_header = Setting(INT), Setting(INT)

    def attempt_step(self) -> int:
        if not self._users_address:  # A plain Vertex has nothing to do, and so has no address.
            return 0
        return fault_of_call_at(self._users_address, (self._users_header,) + self._places)  # noqa: RUF005


class UsersStepCompiledIn(UsersStep):
    _agent = Viewer(AGENT)

    def attempt_step(self) -> int:
        return fault_of_step(self._agent(*self._places))
