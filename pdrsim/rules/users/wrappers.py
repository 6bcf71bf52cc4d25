"""The built-in agents that surround a user's. Each prepares, calls the user's step, and checks.

They are the same for every rule, so on a CPU an edit of a class compiles nothing but its own step.
Zero times a value is NaN unless the value is finite, and an energy that is NaN halts the run.
"""

import math

from pdrsim.agents.agent import INDEX, ROW, WORKER
from pdrsim.agents.built_in import BuiltIn
from pdrsim.agents.edge import BuiltInEdge
from pdrsim.agents.lanes import barrier, copy, is_first_lane, my_share, total
from pdrsim.agents.vertex import BuiltInVertex
from pdrsim.compiler.pointers import call_at
from pdrsim.compiler.views import BOOL, INT, REAL, Commodities, Number, Setting, Viewer

# An agent's energy is NaN during the user's step, so a failure halts the run.
UNFINISHED = math.nan


class Wrapper(BuiltIn):
    _users_address, _users_header = Setting(INT), Setting(INT)
    _draws = Number(WORKER, INT, writable=True)

    def run_users_step(self) -> None:
        if is_first_lane():
            self.energy, self._draws = UNFINISHED, 0
        self.users_step()
        if is_first_lane():
            self.changed = False

    def users_step(self) -> None:
        if self._users_address:  # A plain Vertex has nothing to do, and so has no address.
            call_at(self._users_address, (self._users_header,) + self._places)  # noqa: RUF005


class WithUsersStepCompiledIn(Wrapper):
    _users_agent = Viewer("user's agent")

    def users_step(self) -> None:
        worker, index, row, tail_row, head_row = self._places
        self._users_agent(worker, index, row, tail_row, head_row).step()


class VertexWrapper(Wrapper, BuiltInVertex):
    told_height = Commodities(ROW, key="vertex/height")
    told_imbalance = Commodities(ROW, key="vertex/imbalance")
    tells_height, tells_imbalance = Setting(BOOL), Setting(BOOL)
    message_must_be_finite = Setting(BOOL)  # A class may well tell an infinite distance.

    def step(self) -> None:
        energy = self.energy if is_first_lane() else 0.0  # The user's step marks it as UNFINISHED.
        self.height_function.apply(self.imbalance, self.height)
        if self.tells_height:
            copy(self.height, self.told_height)
        if self.tells_imbalance:
            copy(self.imbalance, self.told_imbalance)
        self.run_users_step()
        nan_unless_finite = 0.0
        if self.message_must_be_finite:
            barrier()
            message = self._rows(0, 0, self._row).message
            for place in my_share(len(message)):
                nan_unless_finite += 0.0 * message[place]
            nan_unless_finite = total(nan_unless_finite)
        if is_first_lane():
            self.energy = energy + nan_unless_finite


class EdgeWrapper(Wrapper, BuiltInEdge):
    changed = Number(INDEX, BOOL, "edge.changed", stored=REAL, writable=True)
    takes_a_level = Setting(BOOL)

    def step(self) -> None:
        self.run_users_step()
        load = nan_unless_finite = pressure = 0.0
        for k in self.commodities:
            nan_unless_finite += 0.0 * self.flow[k]
            self.flow[k] = flow = self.positive(self.flow[k])
            load += flow
        load, nan_unless_finite = total(load), total(nan_unless_finite)
        if self.takes_a_level and nan_unless_finite == 0.0:
            load, pressure = self.take_level(load, self.capacity, self.stiffness)
        self.report_load(load, pressure)
        if is_first_lane():
            self.energy += nan_unless_finite
