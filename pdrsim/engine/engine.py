"""A society of agents on one device, or this process's share of one that spans several."""

import math
import weakref
from collections import ChainMap
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdrsim.agents import clock
from pdrsim.agents.clock import CLOCK, FIRST_TUNED, HALTED, LAST_OBJECTIVE, LOGGED, ROUND, STREAK
from pdrsim.agents.messages import message_row
from pdrsim.agents.signals import (
    DELIVERED,
    OBJECTIVE,
    RESIDUAL,
    SINCE_RESTART,
    TUNING,
    UNDECIDED,
    WIDTH,
    combine,
    conclude,
    delivered_share,
)
from pdrsim.engine.arrays import Arrays
from pdrsim.engine.border import Border
from pdrsim.engine.choice import open_device
from pdrsim.engine.environment import Environment
from pdrsim.engine.partition import partition
from pdrsim.engine.region import Region
from pdrsim.engine.snapshots import Snapshots
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.ordering import clustered_order
from pdrsim.problem.problem import Problem
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.definition import LOCAL, Survey, Values
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.support.team import ALONE, Team

# If a commodity's share of all demand falls below this part of what it was, its flow is scaled down
# at once, because its steps would be too small to take that flow back.
RESCALE_BELOW = 0.25


class FailedAgent(NamedTuple):
    """An agent whose step failed, or gave a value that is not finite."""

    round: float
    is_vertex: bool
    number: int
    fault: str  # It says what the user's code did wrong, if that is known.


class Halt(NamedTuple):
    """What ends a batch of rounds early, by the names in agents/clock.py. By default, nothing."""

    stable: float = -1.0
    change: float = -1.0
    deliver: float = 0.0
    stride: int = 1


NEVER = Halt()
SWITCHES = slice(HALTED, FIRST_TUNED)


def _switches(**values: float) -> Array:
    """The clock's switches, by their names in agents/clock.py. Any that is not given is off."""
    return np.array([values.get(name, 0) for name in CLOCK[SWITCHES]], float)


@lru_cache
def _batch_switches(
    batch: int, traced: int, observing: bool, probing: bool, tracking: bool, halt: Halt
) -> Array:
    """The switches of a batch are cached, because a loop of steps asks for the same ones."""
    return _switches(
        acting=True,
        batch=batch,
        traced=traced,
        observing=observing,
        probing=probing,
        tracking=tracking,
        **halt._asdict(),
    )


class Engine:
    """Callers number the vertices and edges as the expanded network does.

    In a team, every member must make the same calls.
    """

    def __init__(
        self, problem: Problem, algorithm: Algorithm, backend: str = "cpu", team: Team = ALONE
    ) -> None:
        self.algorithm, self.team = algorithm, team
        self.expansion = expansion = Expansion(problem.network)
        self.commodities = problem.demands.commodity_count
        order = clustered_order(expansion.tails, expansion.heads, expansion.vertex_count)
        owners = team.lead(lambda: partition(expansion, order, team.size))
        self.region = Region(expansion, algorithm.links(expansion), order, owners, team.rank)
        self.device = team.together(
            lambda: open_device(backend, self.region, algorithm, problem.demands, team)
        )
        # The device and its environment refer to each other, which would keep the flow in memory.
        weakref.finalize(self, self.device.bind, ())
        self.arrays, self.traced = Arrays(self.device, team), 0
        self.takes_snapshots = False  # If it is set, each batch leaves its `snapshots`.
        self.snapshots: Snapshots | None = None
        self._height_arguments = algorithm.height_arguments(expansion)
        self._border = Border(self.region, self.device, team)
        self._port_border = algorithm.outline.port and Border(self.region, self.device, team, True)
        self._keeps_imbalance = bool(algorithm.agents.keeps_imbalance)
        # A team's host keeps a clock of its own, because a rank's runs ahead of the tallies.
        self._has_copies = self.device.is_apart or team.size > 1
        self._clock, self._log = self._clock_on_host(), np.empty((0, WIDTH))
        self._observed = self._begun = False
        self._failed: FailedAgent | None = None
        self._tracked = False  # The probes' copy of the flow is that of the last round.
        self.delivered = 0.0  # The share of the traffic that the flow of the last round carries.
        self._set_clock(algorithm.first_round, 0, 0)
        self.set_problem(problem)
        if tuning := algorithm.tuning:
            self._set_signals(tuning.first(problem, algorithm.model))

    def set_problem(self, problem: Problem) -> None:
        """Take in the problem's capacities and demands. Follow with `restart` or `resume`."""
        self._problem, self.environment = problem, Environment(self.device, problem)
        self._bind()

    def set_algorithm(self, algorithm: Algorithm) -> None:
        """Take in the same rule and functions with other parameters. No agent forgets anything."""
        self.algorithm = algorithm
        self.device.set_algorithm(algorithm)
        self._height_arguments = algorithm.height_arguments(self.expansion)
        self.set_problem(self._problem)

    def take_changes(self, algorithm: Algorithm) -> None:
        """Go on with other parameters, in the middle of a run."""
        self.set_algorithm(algorithm)
        if algorithm.agents.alternating and not algorithm.stores_messages:
            # A frame has no messages, so they must still follow from the last two flows.
            round, streak, objective = self._clock[[ROUND, STREAK, LAST_OBJECTIVE]]
            self._tell_again(round, streak)
            self._set_clock(round, streak, objective)

    def _bind(self) -> None:
        first, second = self.arrays.of_turns()
        values = ChainMap(first, self.environment)
        self.device.bind(
            (values, values if second is first else ChainMap(second, self.environment))
        )

    def take_event(self, problem: Problem) -> bool:
        """Go on with a changed problem. Returns whether all agents have restarted."""
        vertices, edges = self.expansion.touched(self._problem, problem)
        local = self.algorithm.on_event == LOCAL
        if problem.has_traffic_of(self._problem):
            self._problem = problem
            self.environment.take_capacities(problem)
        else:
            if self.algorithm.agents.shrinks_flow:
                self._shrink_flow(
                    problem.demands.commodity_sizes / self._problem.demands.commodity_sizes
                )
            self.set_problem(problem)
        if vertices.any():
            self._mark_changed(vertices, edges)
        if not local:
            self.restart()
        elif vertices.any():
            self._reset_edges(edges)
            if self.algorithm.outline.steps_at_events:
                self._step_touched_vertices()
        return not local

    def _mark_changed(self, vertices: Array, edges: Array) -> None:
        self.arrays.write_numbers("vertex.changed", vertices)
        if edges.any() and self.algorithm.outline.mentions("edge", "changed"):
            # An edge that has not stepped since an earlier event has yet to learn of that one.
            unaware, links = self.arrays.numbers("edge.changed"), self.region.all_links
            unaware[links[np.append(edges, False)[links].any(axis=1), 0]] = 1
            self.arrays.write_numbers("edge.changed", unaware)

    def _shrink_flow(self, factors: Array) -> None:
        if len(shrunken := np.flatnonzero(factors < RESCALE_BELOW)):
            for key in ("flow", "imbalance"):
                self.arrays.scale(key, shrunken, factors[shrunken])

    def _step_touched_vertices(self) -> None:
        """The touched vertices step at once, so that their edges can act in the coming round."""
        round, streak, objective = self._clock[[ROUND, STREAK, LAST_OBJECTIVE]]
        self._repeat_vertices(self.arrays.turn, round, streak, touched_only=True)
        self._set_clock(round, streak, objective)

    def _reset_edges(self, which: Array) -> None:
        self.arrays.write_numbers("edge.to_reset", which)
        self._send_clock()
        self.device.launch("reset_edges", self.arrays.turn)

    def keep_trace(self, rounds: int) -> None:
        """From now on a batch has at most so many rounds, and leaves their loads and prices."""
        self.traced = rounds
        if self.arrays.make_room("trace", 2 * rounds * self.region.own_edges):
            self._bind()

    def _set_signals(self, signals: Values) -> None:
        self._clock[FIRST_TUNED:] = [signals.get(name, 0) for name in clock.TUNED]

    def tune(self, adapt: Callable[[Values, Survey], Values]) -> None:
        arrays, (load, price, _) = self.arrays, self.arrays.edge_values().astype(float)

        def numbers(key: str) -> Array:
            return arrays.numbers(key).astype(float)

        survey = Survey(self._problem, self.expansion, load, price, numbers, arrays.squares)
        signals = dict(zip(clock.TUNED, self._clock[FIRST_TUNED:], strict=True))
        self._set_signals(adapt(signals, survey))

    def restart(self, probing: bool = False) -> Array:
        """Begin from the present flow with the agents' memories wiped, and return its scalars."""
        round = self._clock[ROUND]
        for piece in self.algorithm.state.values() if self._begun else ():
            if not (piece.lasts or piece.told or piece.is_port):  # Vertices wipe what they tell.
                self.arrays.begin_again(piece)
        self._set_clock(round, 0, 0)
        # Blank edges have nothing to report, so a run from zero need not compile that kernel.
        if self._begun or not self.arrays.is_blank:
            self._reset_edges(np.ones(self.expansion.edge_count))
        self._begun = True
        self._repeat_vertices(self.arrays.turn, round, 0, restarting=True)
        self._set_clock(round, 0, 0)
        probing = probing and not self.algorithm.rule.user_code
        if probing:
            self.observe()
        scalars = self._combine(self.team.share(self._tally(probing)))
        self._clock[LAST_OBJECTIVE], scalars[SINCE_RESTART] = scalars[OBJECTIVE], 0
        self.delivered = scalars[DELIVERED] = delivered_share(scalars)
        return scalars

    def resume(self, round: int, scalars: Array) -> None:
        """Carry on from the arrays that were written. What was not stored is worked out again."""
        self._observed, self._clock[FIRST_TUNED:] = False, scalars[TUNING:]
        self._set_clock(round := round + self.algorithm.first_round, 0, 0)
        if not self.algorithm.stores_messages:
            self._tell_again(round, scalars[SINCE_RESTART])
        elif self._keeps_imbalance:
            self.observe()
        self._set_clock(round, scalars[SINCE_RESTART], scalars[OBJECTIVE])
        self._tracked, self.delivered = False, scalars[DELIVERED]
        if math.isnan(self.delivered):  # Formats before 5 did not store it.
            self.observe()
            self.delivered = delivered_share(self._combine(self.team.share(self._tally(False))))

    def _tell_again(self, round: float, streak: float) -> None:
        """The vertices work out their messages from the flow."""
        if self.algorithm.agents.alternating:  # A message then depends on the last flow too.
            self._repeat_vertices(1 - self.arrays.turn, round, 0)
        self._repeat_vertices(self.arrays.turn, round, streak)

    def _repeat_vertices(self, turn: int, round: float, streak: float, **switches: float) -> None:
        """Have the vertices step as at the end of this round, when the clock was one behind."""
        self._set_clock(round - 1, streak - 1, 0, acting=True, **switches)
        self.device.launch("update_vertices", turn)
        self._exchange_messages(int(round))
        self._observed = self._keeps_imbalance

    def advance(
        self, rounds: int, probing: bool = False, halt: Halt = NEVER, streaks: Array | None = None
    ) -> Array:
        """Run rounds, fewer if there is a reason to halt, and return their scalars.

        Probing finds the residual, or under a user's rule how far the flow has moved. `streaks`
        imposes the restarts of a recorded run.
        """
        tracking = probing and bool(self.algorithm.rule.user_code)
        if tracking and not self._tracked:
            self._begin_tracking()
        self._tracked = tracking
        observing = (probing or self.takes_snapshots) and not self._keeps_imbalance
        is_alone = self.team.size == 1
        batch = rounds if is_alone else 0  # In a team, the host ends each round.
        self._send_switches(_batch_switches(batch, self.traced, observing, probing, tracking, halt))
        if rounds > len(self._log):
            self._lengthen_log(rounds)
        self._log[:rounds, SINCE_RESTART] = UNDECIDED if streaks is None else streaks
        if is_alone:
            self._own_rounds(rounds, probing)
        else:
            while (left := rounds - int(self._clock[LOGGED])) and not self._clock[HALTED]:
                self._shared_rounds(self._rounds_apart(left, halt), probing, self._log.ravel())
        log = self._log[: int(self._clock.item(LOGGED))].copy()
        self.arrays.round = int(self._clock.item(ROUND))
        self._observed = probing or self._keeps_imbalance
        self.delivered = log[-1, DELIVERED]
        return log

    def _clock_on_host(self) -> Array:
        """The host's copy of the clock, or else the device's own."""
        array = self.arrays.on_device("clock")
        return self.device.receive(array) if self._has_copies else array

    def _lengthen_log(self, rounds: int) -> None:
        if self.arrays.make_room("log", WIDTH << rounds.bit_length()):
            self._bind()
        log = self.arrays.on_device("log")
        self._log = (np.empty(log.shape) if self._has_copies else log).reshape(-1, WIDTH)

    def _begin_tracking(self) -> None:
        if self.arrays.make_room_to_track():
            self._bind()
        self._send_clock(tracking=True)
        self.device.launch("probe_edges", self.arrays.turn)

    def _rounds_apart(self, most: int, halt: Halt) -> int:
        """Ranks need only meet for a global signal, or in a round that may halt the batch."""
        if self.algorithm.agents.restarts or max(halt.stable, halt.change) >= 0:
            return 1
        if halt.deliver:
            return min(most, halt.stride - int(self._clock[ROUND]) % halt.stride)
        return most

    def _own_rounds(self, rounds: int, probing: bool) -> None:
        arrays, device = self.arrays, self.device
        if self._has_copies:
            log = self._log[:rounds].ravel()
            device.send(log, on_device := arrays.on_device("log")[: log.size])
        if self.takes_snapshots:
            self._rounds_with_snapshots(rounds, probing)
        else:
            device.rounds(rounds, 1 - arrays.turn, probing)
        if self._has_copies:
            log[:], self._clock = device.receive(on_device), self._clock_on_host()
        arrays.turn ^= int(self._clock.item(LOGGED)) % 2

    def _rounds_with_snapshots(self, rounds: int, probing: bool) -> None:
        device, on_device, turn = self.device, self.arrays.on_device("clock"), self.arrays.turn
        self.snapshots = snapshots = Snapshots(self.arrays, self.arrays.round + 1)
        for _ in range(rounds):
            turn ^= 1
            device.rounds(1, turn, probing)
            snapshots.add(turn)
            if device.receive(on_device)[HALTED]:
                break

    def _shared_rounds(self, rounds: int, probing: bool, log: Array) -> None:
        """Ranks talk to their neighbours alone, and add up their tallies at the end."""
        arrays, own_clock, tallies = self.arrays, self._clock.copy(), []
        for _ in range(rounds):
            arrays.turn ^= 1
            self.device.step(arrays.turn)
            own_clock[[ROUND, STREAK]] += 1
            self._exchange_messages(int(own_clock[ROUND]))
            if probing:
                self._border.exchange(arrays.on_device("imbalance"))
            tallies.append(self._totals(probing))
            own_clock[LOGGED] += 1
            if not np.isfinite(tallies[-1][OBJECTIVE]):
                self._failed = self._failed or self._find_failed(own_clock[ROUND])
            self.device.send(own_clock, arrays.on_device("clock"))
        for parts in zip(*self.team.share(tallies), strict=True):
            if not self._clock[HALTED]:
                conclude(self._combine(parts), self._clock, log)
        self.device.send(self._clock, arrays.on_device("clock"))

    def _set_clock(self, round: float, streak: float, objective: float, **switches: float) -> None:
        self._clock[[ROUND, STREAK, LAST_OBJECTIVE]] = round, streak, objective
        self.arrays.round = int(round)
        self._send_clock(**switches)

    def _send_clock(self, **switches: float) -> None:
        self._send_switches(_switches(**switches))

    def _send_switches(self, switches: Array) -> None:
        self._clock[SWITCHES] = switches
        if self._has_copies:
            self.device.send(self._clock, self.arrays.on_device("clock"))

    def _exchange_messages(self, round: int) -> None:
        slot = message_row(0, round, 1, self.algorithm.messages.history)
        self._border.exchange(self.arrays.on_device("message"), slot * len(self.region.vertices))
        if self._port_border:
            ports = self.arrays.on_device("ports")
            self._port_border.exchange(ports, slot * 2 * len(self.region.links))

    def _tally(self, probing: bool) -> Array:
        self._send_clock(probing=probing)
        return self._totals(probing)

    def _totals(self, probing: bool) -> Array:
        """Those of this process's own agents."""
        if probing:
            self.device.launch("probe_edges", self.arrays.turn)
        self.device.launch("send_signals", self.arrays.turn)
        return self.device.receive(self.arrays.on_device("totals"))

    @staticmethod
    def _combine(tallies: object) -> Array:
        combine(np.ravel(tallies), totals := np.empty(WIDTH))  # type: ignore[call-overload]
        return totals

    def _find_failed(self, round: float) -> FailedAgent | None:
        region, device = self.region, self.device
        own = {
            "edge": region.edges[: region.own_edges],
            "vertex": region.vertices[: region.own_vertices],
        }
        for side, numbers in own.items():
            energies, faults = (
                device.receive(self.arrays.on_device(f"{side}.{name}"))[: len(numbers)]
                for name in ("energy", "fault")
            )
            # Among lanes, the first may report a finite energy although another has failed.
            is_broken = ~np.isfinite(energies) | ((faults != 0) & device.is_apart)
            if len(broken := np.flatnonzero(is_broken)):
                row = int(broken[numbers[broken].argmin()])
                fault = device.explain_fault(side, row, int(faults[row])) if faults[row] else ""
                return FailedAgent(round, side == "vertex", int(numbers[row]), fault)
        return None

    def failed_agent(self) -> FailedAgent | None:
        """The one that failed first, on any rank."""
        self._failed = self._failed or self._find_failed(self._clock[ROUND])
        return min(filter(None, self.team.share(self._failed)), default=None)

    def observe(self) -> None:
        """Bring the array of imbalances up to date, the copies of neighbours' vertices included."""
        if not self._observed:
            self._send_clock(observing=True)
            self.device.launch("update_vertices", self.arrays.turn)
        self._border.exchange(self.arrays.on_device("imbalance"))
        self._observed = True

    def residual(self) -> float:
        self.observe()
        return float(self._combine(self.team.share(self._tally(True)))[RESIDUAL])

    def heights(self, imbalances: Array, vertices: Array) -> Array:
        """The vertices are the first axis."""
        rows = imbalances.reshape(len(vertices), math.prod(imbalances.shape[1:]))
        return self.algorithm.heights(rows, self._height_arguments[vertices]).reshape(
            imbalances.shape
        )

    def used_drops(self, edges: Array) -> Array:
        """Each edge's drop in height, averaged over the commodities that use it."""
        self.observe()
        expansion, drops = self.expansion, 0.0 * edges
        for first, last in slab_spans(len(edges), self.commodities):
            own, flow = self.arrays.held("flow", edges[first:last])
            tail, head = (
                self.heights(self.arrays.imbalances(ends), ends)
                for ends in np.array([expansion.tails, expansion.heads])[:, edges[first:last][own]]
            )
            users = np.maximum((flow > 0).sum(axis=1), 1)
            drops[first:last][own] = ((tail - head) * (flow > 0)).sum(axis=1) / users
        return np.sum(self.team.share(drops), axis=0)
