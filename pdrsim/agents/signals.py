"""All that is global in a round: the clock, the signals that a rule may read, and the tally.

The clock is one small array of the numbers that all agents share and that change between rounds.
The tally adds up the agents' reports, and decides a stop and a restart.
"""

import math

import numpy as np

from pdrsim.agents.agent import INDEX, AgentView, from_clock
from pdrsim.compiler.lanes import is_first_lane, lanes, larger, largest, total
from pdrsim.compiler.views import FLOAT64, INT, Number, NumberRow, Setting, View
from pdrsim.support.arrays import Array

# A rule may tune these global signals now and then. Each is recorded and resumed by its name.
# "headroom" is a factor on wave_goals.MOST_HEADROOM, and not wave's parameter of that name.
TUNED = ("weight", "headroom")
CLOCK = (
    "round",  # The rounds that are over.
    "streak",  # The rounds since the last restart.
    "last_objective",
    "halted",
    "failed",  # A user's code has raised an exception.
    "logged",  # The rounds of this batch that are over.
    # The host sets the rest before it launches a batch of rounds.
    "batch",  # The number of rounds in the batch.
    "traced",  # The rounds whose loads and congestions are kept for the recorder.
    "acting",  # Vertices step. If this is 0, they only add up their imbalances.
    "observing",  # Vertices store their imbalances.
    "restarting",  # Vertices step as they do in round 0.
    "touched_only",  # Only the vertices that an event has just touched step.
    "probing",  # The residual is worked out.
    "tracking",  # The probe finds how far the flow has moved, and not the residual.
    "stable",  # A probe's result at or below this halts the batch, so a negative value never does.
    "deliver",  # Unless this is 0, the batch halts once this share of the traffic is delivered.
    "stride",  # Only a round whose number is a multiple of this halts for what is delivered.
    "change",  # The batch halts when 2z changes by less than this in a round.
    *TUNED,
)
ROUND, STREAK = CLOCK.index("round"), CLOCK.index("streak")
LAST_OBJECTIVE, HALTED = CLOCK.index("last_objective"), CLOCK.index("halted")
FAILED, LOGGED = CLOCK.index("failed"), CLOCK.index("logged")
BATCH, TRACED = CLOCK.index("batch"), CLOCK.index("traced")
STABLE, CHANGE = CLOCK.index("stable"), CLOCK.index("change")
PROBING, TRACKING = CLOCK.index("probing"), CLOCK.index("tracking")
DELIVER, STRIDE = CLOCK.index("deliver"), CLOCK.index("stride")
FIRST_TUNED = CLOCK.index(TUNED[0])

# These are a round's scalars. The streak is the number of rounds since the last restart.
SCALARS = (
    *("objective", "streak", "fingerprint"),
    *("worst_imbalance", "worst_overload", "residual"),
    *("delivered", "largest_move"),
    *TUNED,
)
OBJECTIVE, SINCE_RESTART, FINGERPRINT, WORST_IMBALANCE, WORST_OVERLOAD, RESIDUAL = range(6)
DELIVERED, LARGEST_MOVE, TUNING = range(6, 9)
VOTES = SINCE_RESTART  # In a tally, this place holds the sum that decides a restart.
UNDELIVERED = DELIVERED  # A tally has Σ|imbalance| / Σ|supply| in the column DELIVERED.
SUMS = 3  # The first three and UNDELIVERED are sums over agents, and the rest are maxima.
UNDECIDED = -1.0  # In a log's streak column, this means that the votes decide, and not a recording.
WIDTH = len(SCALARS)  # Tallies and logs are flat arrays, with this many numbers to a row.
# Rounds never overlap under restarts or probes, so votes and moves need no copy.
EDGE_REPORTS = "load", "congestion", "edge.energy"
VERTEX_REPORTS = "vertex.energy", "vertex.worst", "vertex.undelivered"
COPIED_REPORTS = *EDGE_REPORTS, *VERTEX_REPORTS


class GlobalSignals(AgentView):
    """What a built-in rule may share with more than its neighbours. docs/method.md lists these."""

    weight, headroom_factor = from_clock("weight"), from_clock("headroom")
    sizes = NumberRow(None)  # Each commodity's total demand, divided by the mean.
    vote = Number(INDEX, key="edge.vote", writable=True)  # A sum above 0 restarts all agents.


class Signals(View):
    """The reports of this process's own agents, and where their totals go."""

    edges, vertices = Setting(INT, "own_edges"), Setting(INT, "own_vertices")
    flow_unit, largest_demand = Setting(FLOAT64), Setting(FLOAT64)
    load, congestion, capacity = NumberRow(None), NumberRow(None), NumberRow(None)
    edge_energy, votes = NumberRow(None, key="edge.energy"), NumberRow(None, key="edge.vote")
    moves = NumberRow(None, key="edge.move")
    vertex_energy, worst = NumberRow(None, key="vertex.energy"), NumberRow(None, key="vertex.worst")
    undelivered, per_supply = NumberRow(None, key="vertex.undelivered"), Setting(FLOAT64)
    trace = NumberRow(None)  # Each round has its edges' loads here, and then their congestions.
    clock, log = NumberRow(None, FLOAT64), NumberRow(None, FLOAT64)
    parts, totals = NumberRow(None, FLOAT64), NumberRow(None, FLOAT64)

    @property
    def is_over(self) -> bool:
        """Whether this round was queued beyond a stop."""
        return self.clock[HALTED] != 0

    @property
    def part_count(self) -> int:
        return len(self.parts) // WIDTH

    def tally(self, part: int) -> None:
        """Add up a part of the reports in a fixed order. The lanes divide the agents."""
        lane, width = lanes()
        first, step = lane + part * width, self.part_count * width
        energy = votes = overload = move = imbalance = undelivered = np.float64(0)
        fingerprint, edges, clock, load = 0, self.edges, self.clock, self.load
        for edge in range(first, edges, step):
            energy += self.edge_energy[edge]
            votes += self.votes[edge]
            excess = load[edge] - self.capacity[edge]
            overload = larger(overload, excess if excess > 0.0 else 0.0)
            # The low bits of all loads add up to a whole number, which is the same in any order.
            # The low bits of a float32 stand 29 places up in a float64.
            bits = np.float64(load[edge]).view(np.int64)
            fingerprint += int((bits ^ (bits >> 29)) & 0xFFFFF)
        for edge in range(first, edges if clock[PROBING] else 0, step):
            move = larger(move, self.moves[edge])
        start = 2 * edges * int(clock[LOGGED])
        for edge in range(first, edges if clock[LOGGED] < clock[TRACED] else 0, step):
            self.trace[start + edge] = load[edge]
            self.trace[start + edges + edge] = self.congestion[edge]
        for vertex in range(first, self.vertices, step):
            energy += self.vertex_energy[vertex]
            imbalance = larger(imbalance, self.worst[vertex])
            # Adding 1 rounds a share to a multiple of 2⁻⁵². Those add up exactly in any order, so
            # the number of ranks cannot change the round in which a run stops.
            undelivered += (self.undelivered[vertex] * self.per_supply + 1.0) - 1.0
        energy, votes, checksum = total(energy), total(votes), total(np.float64(fingerprint))
        imbalance, overload, move = largest(imbalance), largest(overload), largest(move)
        undelivered, move = total(undelivered), move / self.largest_demand
        if is_first_lane():
            found, at = self.parts, part * WIDTH
            found[at + OBJECTIVE] = math.nan if clock[FAILED] else energy * self.flow_unit
            found[at + VOTES] = votes
            found[at + FINGERPRINT] = checksum
            found[at + WORST_IMBALANCE] = imbalance
            found[at + WORST_OVERLOAD] = overload
            found[at + RESIDUAL] = move if clock[PROBING] and not clock[TRACKING] else math.nan
            found[at + UNDELIVERED] = undelivered
            found[at + LARGEST_MOVE] = move if clock[TRACKING] else math.nan
            for signal in range(WIDTH - TUNING):
                found[at + TUNING + signal] = clock[FIRST_TUNED + signal]

    def end_round(self) -> None:
        """One lane alone does this, once all parts are tallied."""
        combine(self.parts, self.totals)
        if self.clock[LOGGED] < self.clock[BATCH]:
            conclude(self.totals, self.clock, self.log)


def _copy_of(key: str) -> NumberRow:
    return NumberRow(None, key=f"copy of {key}")


class ReportCopies(Signals):
    """Where rounds overlap, an agent reports again before its last round has been tallied.

    So each round has a copy of the reports, which its tally reads in their place.
    """

    directions = Setting(INT)
    load_copy, congestion_copy, edge_energy_copy = map(_copy_of, EDGE_REPORTS)
    vertex_energy_copy, worst_copy, undelivered_copy = map(_copy_of, VERTEX_REPORTS)

    def copy_from_link(self, link: int) -> None:
        for edge in range(link * self.directions, (link + 1) * self.directions):
            self.load_copy[edge] = self.load[edge]
            self.congestion_copy[edge] = self.congestion[edge]
            self.edge_energy_copy[edge] = self.edge_energy[edge]

    def copy_from_vertex(self, vertex: int) -> None:
        self.vertex_energy_copy[vertex] = self.vertex_energy[vertex]
        self.worst_copy[vertex] = self.worst[vertex]
        self.undelivered_copy[vertex] = self.undelivered[vertex]


def combine(parts: Array, totals: Array) -> None:
    """The totals of several tallies."""
    for column in range(WIDTH):
        value, is_sum = parts[column], column < SUMS or column == UNDELIVERED
        for place in range(column + WIDTH, len(parts), WIDTH):
            other = parts[place]
            if is_sum:
                value += other
            elif not value > other:
                value = other
        totals[column] = value


def delivered_share(totals: Array) -> float:
    return 1.0 - totals[UNDELIVERED] if totals[UNDELIVERED] < 1.0 else 0.0


def conclude(totals: Array, clock: Array, log: Array) -> None:
    """End a round: log its scalars, signal a restart if it is due, and test for a stop."""
    row = int(clock[LOGGED]) * WIDTH
    streak = log[row + SINCE_RESTART]
    if streak == UNDECIDED:
        streak = 0.0 if totals[VOTES] > 0 else clock[STREAK] + 1
    for column in range(WIDTH):
        log[row + column] = totals[column]
    log[row + SINCE_RESTART] = clock[STREAK] = streak
    log[row + DELIVERED] = delivered = delivered_share(totals)
    clock[ROUND] += 1

    objective = totals[OBJECTIVE]
    # The paper's tolerance is on the change in 2z.
    settled = 2 * abs(objective - clock[LAST_OBJECTIVE]) < clock[CHANGE]
    stable = totals[RESIDUAL] <= clock[STABLE] or totals[LARGEST_MOVE] <= clock[STABLE]
    delivers = 0.0 < clock[DELIVER] <= delivered and int(clock[ROUND]) % int(clock[STRIDE]) == 0
    if settled or stable or delivers or not math.isfinite(objective):
        clock[HALTED] = 1
    clock[LAST_OBJECTIVE] = objective
    clock[LOGGED] += 1
