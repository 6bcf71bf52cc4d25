"""What the engine does around a vertex's step: add up its imbalance, and report its term in z."""

from typing import Any

from pdrsim.agents.agent import INDEX, ROW, WORKER, NearMessages, from_clock, given
from pdrsim.agents.messages import HEAD, TAIL, message_row
from pdrsim.agents.stepping import Runner
from pdrsim.compiler import views
from pdrsim.compiler.lanes import barrier, copy, is_first_lane, larger, largest, my_share, total
from pdrsim.compiler.views import (
    BOOL,
    INT,
    Commodities,
    Number,
    NumberRow,
    Scratch,
    Setting,
    Viewer,
)
from pdrsim.support.arrays import Array, Real

SUPPLY_CHANGE = "_supply_change"


class VertexRunner(Runner):
    imbalance, height = Scratch(WORKER, writable=True), Scratch(WORKER, writable=True)
    # The height is worked out only if the rule's code names it, and told only if its edges' does.
    tells_height, tells_imbalance, reads_height = Setting(BOOL), Setting(BOOL), Setting(BOOL)
    told_height = Commodities(ROW, key="vertex/height", writable=True)
    told_imbalance = Commodities(ROW, key="vertex/imbalance", writable=True)
    reads_asked, sets_supply = Setting(BOOL), Setting(BOOL)
    asked = Scratch(WORKER, writable=True)
    # If the rule sets the supply, these are that and how far it is from the one that is asked.
    own_supply = Commodities(INDEX, key="vertex/supply", writable=True)
    supply_change = Commodities(INDEX, key=f"vertex/{SUPPLY_CHANGE}", writable=True)
    changed = Number(INDEX, BOOL, "vertex.changed", stored=views.REAL, writable=True)
    fault = Number(INDEX, INT, "vertex.fault", writable=True)
    supply_start, supply_commodity = NumberRow(None, INT), NumberRow(None, INT)
    supply = NumberRow(None)
    # A vertex with supplies of most commodities also has them as a row, which is quicker to read.
    # Any other has row 0, which holds zeros.
    _dense_supply_row = given("dense_supply_row", INT)
    # The vertex reports its term in z, that term under a linear height, its largest imbalance, and
    # the sum of its imbalances' sizes. That sum always goes by the supply that the scenario asks.
    energy = Number(INDEX, key="vertex.energy", writable=True)
    linear_energy = Number(INDEX, key="vertex.linear_energy", writable=True)
    worst = Number(INDEX, key="vertex.worst", writable=True)
    undelivered = Number(INDEX, key="vertex.undelivered", writable=True)

    _acting, _observing = from_clock("acting", BOOL), from_clock("observing", BOOL)
    _touched_only = from_clock("touched_only", BOOL)
    _restarting = from_clock("restarting", BOOL)
    # A restart gives each number of a message this value, or keeps the number where this is NaN.
    _first_message = NumberRow(None, key="messages.first")
    _first_port = NumberRow(None, key="ports.first")
    _observed = Commodities(INDEX, key="imbalance", writable=True)
    _height_function = Viewer("height")
    _incident_start, _incident = NumberRow(None, INT), NumberRow(None, INT)

    @property
    def height_function(self) -> Any:
        return self._height_function(self._worker, self._index)

    def add_up_imbalance(self) -> None:
        """Inflow − outflow + supply."""
        imbalance, vertex = self.imbalance, self._index
        copy(self._at(self._dense_supply_row).dense_supplies, imbalance)
        barrier()  # The lanes share out the supplies, of which no two have the same commodity.
        first = self.supply_start[vertex]
        listed = 0 if self._dense_supply_row else self.supply_start[vertex + 1] - first
        for place in my_share(listed):
            imbalance[self.supply_commodity[first + place]] += self.supply[first + place]
        barrier()
        if self.reads_asked:
            copy(imbalance, self.asked)
        if self.sets_supply:
            self._take_own_supply()

        # Reading six edges at once keeps more requests to memory in flight.
        start = self._incident_start
        for entry in range(start[2 * vertex], start[2 * vertex + 2], 6):
            a, b, c = self._inflow(entry), self._inflow(entry + 1), self._inflow(entry + 2)
            d, e, f = self._inflow(entry + 3), self._inflow(entry + 4), self._inflow(entry + 5)
            for k in self._own_commodities:
                net = a[0] * a[1][k] + b[0] * b[1][k] + c[0] * c[1][k]
                net += d[0] * d[1][k] + e[0] * e[1][k] + f[0] * f[1][k]
                imbalance[k] += net
        self._report()

    def _take_own_supply(self) -> None:
        """A supply follows the one that is asked, unless the rule has changed it."""
        for k in self._own_commodities:
            supply = self.own_supply[k] if self.supply_change[k] != 0.0 else self.asked[k]
            self.imbalance[k] = self.own_supply[k] = supply
            self.supply_change[k] = supply - self.asked[k]

    def _inflow(self, entry: int) -> tuple[Real, Array]:
        """A sign and a link's flow. The sign is 1 inwards, −1 outwards, and 0 past the last."""
        start = self._incident_start
        outs, end = start[2 * self._index + 1], start[2 * self._index + 2]
        sign = 1.0 if entry < outs else -1.0 if entry < end else 0.0
        return sign, self._at(self._incident[min(entry, end - 1)]).flow

    def _report(self) -> None:
        imbalance, height = self.imbalance, self.height_function
        if_linear = worst = undelivered = 0.0
        for k in self._own_commodities:
            if_linear += imbalance[k] * self.per_unit * height.linear_mean(imbalance[k])
            worst = larger(worst, abs(imbalance[k]))
            undelivered += abs(imbalance[k])
        if self.sets_supply:
            undelivered = 0.0
            for k in self._own_commodities:
                undelivered += abs(imbalance[k] - self.supply_change[k])
        if_linear, worst, undelivered = total(if_linear), largest(worst), total(undelivered)
        energy = height.energy(imbalance, if_linear)
        if is_first_lane():
            self.energy, self.linear_energy, self.worst = energy, if_linear, worst
            self.undelivered = undelivered
        if self._observing:
            copy(imbalance, self._observed)

    def takes_part(self) -> bool:
        """Begin this round's message as a copy of the last one. Return whether to step."""
        if not self._acting:
            return False
        if self._touched_only:  # Vertices that an event touched amend their last message in place.
            return self.changed
        if self._restarting or self._history > 1:
            self._begin_messages()
        return True

    def _begin_messages(self) -> None:
        round, history = self._rounds_over, self._history
        last = self._at(message_row(self._index, round, self._vertex_rows, history))
        self._carry_over(last.message, self._at(self._row).message, self._first_message)
        if self.has_ports:
            start = self._incident_start
            for entry in range(start[2 * self._index], start[2 * self._index + 2]):
                end = TAIL if entry >= start[2 * self._index + 1] else HEAD
                port = 2 * self._incident[entry] + end
                last = self._at(message_row(port, round, self._port_rows, history))
                now = self._at(message_row(port, round + 1, self._port_rows, history))
                self._carry_over(last.ports, now.ports, self._first_port)
        barrier()

    def _carry_over(self, last: Array, message: Array, firsts: Array) -> None:
        for place in my_share(len(message)):
            first = firsts[place]
            message[place] = first if self._restarting and first == first else last[place]

    def _tell(self) -> None:
        if self.tells_height:
            self.height_function.apply(self.imbalance, self.told_height)
        elif self.reads_height:
            self.height_function.apply(self.imbalance, self.height)
        if self.tells_imbalance:
            copy(self.imbalance, self.told_imbalance)

    def step(self) -> None:
        self._tell()
        self.take_step()
        if self.sets_supply:  # The edges hear of a new supply at once, and z counts it.
            for k in self._own_commodities:
                self.supply_change[k] = self.own_supply[k] - self.asked[k]
            self.add_up_imbalance()
            self._tell()
        self.forget_change()


class ArrayRows(views.View):
    """One row of the flow, of the supplies, or of the messages with all that a vertex tells."""

    _row, _width = ROW, Setting(INT)
    flow, dense_supplies = Commodities(ROW), Commodities(ROW)
    message, ports = NumberRow(ROW, writable=True), NumberRow(ROW, writable=True)


class Vertices(NearMessages):
    """All the vertices of this process."""

    count, halted = Setting(INT, "own_vertices"), from_clock("halted", BOOL)
    _vertex = Viewer("vertex")

    def at(self, worker: int, vertex: int) -> VertexRunner:
        row = message_row(vertex, self._rounds_over + 1, self._vertex_rows, self._history)
        return self._vertex(worker, vertex, row)
