"""A society of agents on one device, or this process's share of one that spans several."""

import math
import weakref
from collections import ChainMap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrsim.agents import signals
from pdrsim.agents.signals import (
    CLOCK,
    DELIVERED,
    FIRST_TUNED,
    HALTED,
    LAST_OBJECTIVE,
    LOGGED,
    OBJECTIVE,
    ROUND,
    SINCE_RESTART,
    STREAK,
    UNDECIDED,
)
from pdrsim.engine.arrays import Arrays, Snapshots
from pdrsim.engine.choice import open_device
from pdrsim.engine.device import LONGEST_BATCH
from pdrsim.engine.environment import Environment
from pdrsim.engine.region import Region
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.catalogue import LOCAL
from pdrsim.rules.rule import NetworkSurvey, SignalTuner, Values
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.support.team import ALONE, Team

# A round is these kernels, of kernels/cuda.py on a GPU and of kernels/cpu.py on a CPU.
WHOLE_ROUND = ("update_edges", "update_vertices", "send_signals")
PROBED_ROUND = ("update_edges", "update_vertices", "probe_edges", "send_signals")
SWITCHES = slice(HALTED, FIRST_TUNED)  # The host sets this part of the clock before any launch.
# If a commodity's share of all demand falls below this part of what it was, its flow is scaled down
# at once, because its steps would be too small to take that flow back.
RESCALE_BELOW = 0.25


class FailedAgent(NamedTuple):
    """An agent whose step failed, or gave a value that is not finite."""

    round: int
    side: str
    number: int
    fault: str  # What the user's code did wrong, if that is known.


class Halt(NamedTuple):
    """What ends a batch of rounds early, as CLOCK in agents/signals.py explains."""

    stable: float = -1.0
    change: float = -1.0
    deliver: float = 0.0
    stride: int = 1


NEVER = Halt()


class Engine:
    """Callers number the vertices and edges as the expanded network does.

    In a team, every member must make the same calls.
    """

    def __init__(
        self, problem: Problem, algorithm: Algorithm, backend: str = "cpu", team: Team = ALONE
    ) -> None:
        self.team, self._problem = team, problem
        self.expansion = Expansion(problem.network)
        self.commodities = problem.demands.commodity_count
        self.region = Region(self.expansion, algorithm.links(self.expansion), team)
        self.device = team.together(
            lambda: open_device(backend, self.region, algorithm, problem.demands, team)
        )
        # The device and its environment refer to each other, which would keep the flow in memory.
        weakref.finalize(self, self.device.bind, ())
        self.arrays = Arrays(self.device, team)
        self.traced = 0  # Unless this is 0, each batch leaves its loads and prices in the arrays.
        self.takes_snapshots = False  # If this is set, each batch leaves its `snapshots`.
        self._clock: Any = self.device.clock.data  # Python indexes this faster than an array.
        self._tuning = algorithm.agents.tuning
        self._keeps_imbalance = bool(algorithm.agents.keeps_imbalance)
        self._observed = self._begun = False
        self._failed: FailedAgent | None = None
        self._batch: tuple[object, ...] = ()  # The settings of the last batch.
        self._tracked = False  # The probes' copy of the flow is that of the last round.
        self._clock[ROUND] = algorithm.first_round
        self.set_algorithm(algorithm)
        if self._tuning:
            self._set_signals(self._tuning.first(problem, algorithm.model))

    def advance(
        self, rounds: int, probing: bool = False, halt: Halt = NEVER, streaks: Array | None = None
    ) -> Array:
        """Run a batch of at least one round and at most `rounds`, and return their scalars.

        Probing finds the residual, or under a user's rule how far the flow has moved. `streaks`
        imposes the restarts of a recorded run.
        """
        if rounds > 1:
            rounds = min(rounds, self.traced or LONGEST_BATCH, LONGEST_BATCH)
        if self._tuning:
            rounds = min(rounds, self._tune_if_due(self._tuning))
        # A loop of single steps asks for the same batch again and again.
        if (batch := (rounds, probing, halt, self.traced, self.takes_snapshots)) != self._batch:
            self._prepare_batch(rounds, probing, halt)
            self._batch = batch
        clock, arrays = self._clock, self.arrays
        clock[SWITCHES] = self._switches
        self._streaks.fill(UNDECIDED)
        if streaks is not None:
            self._streaks[:] = streaks[:rounds]
        if self.team.size > 1:
            self._rounds_in_team(rounds, probing, halt)
        elif self.takes_snapshots:
            self._rounds_with_snapshots(rounds, probing)
        else:
            self.device.run(PROBED_ROUND if probing else WHOLE_ROUND, arrays.turn + 1, rounds)
        log = self._batch_log[: int(clock[LOGGED])] if clock[HALTED] else self._batch_log
        arrays.turn += len(log)
        self._log, self._observed = log.copy(), probing or self._keeps_imbalance
        return self._log

    @property
    def delivered(self) -> float:
        """The share of the traffic that the flow of the last round carries."""
        return self._log.item(-1, DELIVERED)

    @property
    def streak(self) -> int:
        """The rounds since the agents last restarted."""
        return int(self._clock[STREAK])

    def _prepare_batch(self, rounds: int, probing: bool, halt: Halt) -> None:
        tracking = probing and bool(self.algorithm.rule.user_code)
        if tracking and not self._tracked:
            if len(self.arrays.on_device("last_flow")) < (edges := len(self.region.edges)):
                self._replace("last_flow", self.device.zeros(edges, self.device.width))
            self._launch("probe_edges", tracking=True)
        self._tracked = tracking
        self._set_switches(
            acting=True,
            # Several ranks must combine their tallies, so the host, not a kernel, ends a round.
            batch=rounds if self.team.size == 1 else 0,
            traced=self.traced,
            observing=(probing or self.takes_snapshots) and not self._keeps_imbalance,
            probing=probing,
            tracking=tracking,
            **halt._asdict(),
        )
        self._switches = self.device.clock[SWITCHES].copy().data
        self._batch_log = self.device.log[:rounds]
        self._streaks = self._batch_log[:, SINCE_RESTART]

    def _set_switches(self, **switches: float) -> None:
        """Set the switches by their names in agents/signals.py. Any that is not given is off."""
        self.device.clock[SWITCHES] = 0
        for name, value in switches.items():
            self._clock[CLOCK.index(name)] = value

    def _launch(self, kernel: str, **switches: float) -> None:
        self._set_switches(**switches)
        self.device.run((kernel,), self.arrays.turn)

    def _rounds_with_snapshots(self, rounds: int, probing: bool) -> None:
        self.snapshots = Snapshots(self.arrays, self.arrays.round + 1)
        for turn in range(self.arrays.turn + 1, self.arrays.turn + 1 + rounds):
            self.device.run(PROBED_ROUND if probing else WHOLE_ROUND, turn)
            self.snapshots.add(turn)
            if self._clock[HALTED]:
                break

    def _rounds_in_team(self, rounds: int, probing: bool, halt: Halt) -> None:
        """Ranks talk to their neighbours alone, and add up their tallies only when they meet."""
        clock = self.device.clock
        while (done := int(clock[LOGGED])) < rounds and not clock[HALTED]:
            at_meeting, tallies = clock.copy(), []
            for ahead in range(self._rounds_apart(rounds - done, halt)):
                turn, round = self.arrays.turn + done + ahead + 1, int(clock[ROUND]) + 1
                self.device.run(WHOLE_ROUND[:2], turn)
                self.arrays.exchange_messages(round)
                if probing:
                    self.arrays.exchange("imbalance")
                tallies.append(self._own_tally(turn, probing))
                clock[[ROUND, STREAK, LOGGED]] += 1
                if not math.isfinite(tallies[-1][OBJECTIVE]):  # Later rounds overwrite the reports.
                    self._failed = self._failed or self._own_failed_agent()
            clock[:] = at_meeting
            for parts in zip(*self.team.share(tallies), strict=True):
                if not clock[HALTED]:
                    signals.conclude(_combined(parts), clock, self.device.log.ravel())

    def _rounds_apart(self, most: int, halt: Halt) -> int:
        """Ranks need only meet for a global signal, or in a round that may halt the batch."""
        if self.algorithm.agents.restarts or max(halt.stable, halt.change) >= 0:
            return 1
        if halt.deliver:
            return min(most, halt.stride - self.arrays.round % halt.stride)
        return most

    def _own_tally(self, turn: int, probing: bool) -> Array:
        self.device.run((PROBED_ROUND if probing else WHOLE_ROUND)[2:], turn)
        return self.device.receive(self.arrays.on_device("totals"))

    def _tally(self, probing: bool) -> Array:
        """Add up the reports of all agents as they stand, without ending a round."""
        self._set_switches(probing=probing)
        totals = _combined(self.team.share(self._own_tally(self.arrays.turn, probing)))
        totals[DELIVERED] = signals.delivered_share(totals)
        return totals

    def keep_trace(self, rounds: int) -> None:
        """From now on a batch has at most so many rounds, and leaves their loads and prices."""
        self.traced, size = rounds, 2 * rounds * self.region.own_edges
        if len(self.arrays.on_device("trace")) < size:
            self._replace("trace", self.device.lend(np.zeros(size, self.algorithm.precision)))

    def _set_signals(self, values: Values) -> None:
        self.device.clock[FIRST_TUNED:] = [values.get(name, 0) for name in signals.TUNED]

    def _tune_if_due(self, tuning: SignalTuner) -> int:
        """Let the rule adapt its global signals. Returns the rounds until it next does."""
        arrays, streak = self.arrays, self.streak
        if streak and streak == tuning.due(streak - 1):
            load, price, _ = arrays.edge_values().astype(float)

            def numbers(key: str) -> Array:
                return arrays.numbers(key).astype(float)

            survey = NetworkSurvey(
                self._problem, self.expansion, load, price, numbers, arrays.squares
            )
            present = dict(zip(signals.TUNED, self.device.clock[FIRST_TUNED:], strict=True))
            self._set_signals(tuning.adapt(present, survey))
        return tuning.due(streak) - streak

    # How a run begins, resumes and changes.

    def restart(self, probing: bool = False) -> Array:
        """Begin from the present flow with the agents' memories wiped, and return its scalars."""
        for piece in self.algorithm.state.values():  # Vertices themselves wipe what they tell.
            if self._begun and not (piece.lasts or piece.told or piece.is_port):
                self.arrays.begin_again(piece)
        self._clock[STREAK] = 0
        # Blank edges have nothing to report, so a run from zero need not compile that kernel.
        if self._begun or not self.arrays.is_blank:
            self._reset_edges(np.ones(self.expansion.edge_count))
        self._begun = True
        self._repeat_vertices(self.arrays.turn, 0, restarting=True)
        if probing := probing and not self.algorithm.rule.user_code:
            self.observe()
        scalars = self._tally(probing)
        self._clock[LAST_OBJECTIVE], scalars[SINCE_RESTART] = scalars[OBJECTIVE], 0
        self._log = scalars[np.newaxis]
        return scalars

    def resume(self, round: int, scalars: Array) -> None:
        """Carry on from the arrays that were written. What was not stored is worked out again."""
        self._observed, self._tracked, self._batch = False, False, ()
        self._clock[ROUND] = round + self.algorithm.first_round
        self._clock[STREAK], self._clock[LAST_OBJECTIVE] = scalars[[SINCE_RESTART, OBJECTIVE]]
        self.device.clock[FIRST_TUNED:] = scalars[signals.TUNING :]
        if not self.algorithm.stores_messages:
            self._tell_again()
        elif self._keeps_imbalance:
            self.observe()
        self._log = scalars[np.newaxis]
        if math.isnan(self.delivered):  # Formats before 5 did not store it.
            self.observe()
            self._log = self._tally(False)[np.newaxis]

    def set_problem(self, problem: Problem) -> None:
        """Take in the problem's capacities and demands. Follow with `restart` or `resume`."""
        self._problem, self.environment = problem, Environment(self.device, problem)
        self._bind()

    def set_algorithm(self, algorithm: Algorithm) -> None:
        """Take in the same rule and functions with other parameters. No agent forgets anything."""
        self.algorithm = self.device.algorithm = algorithm
        self.arrays.set_algorithm(algorithm)
        self._height_arguments = algorithm.model.height_arguments(self.expansion)
        self.set_problem(self._problem)

    def take_changes(self, algorithm: Algorithm) -> None:
        """Go on with other parameters, in the middle of a run."""
        self.set_algorithm(algorithm)
        if algorithm.agents.alternating and not algorithm.stores_messages:
            self._tell_again()  # A frame has no messages, so they must follow from its two flows.

    def take_event(self, problem: Problem) -> None:
        """Go on with a changed problem."""
        before, algorithm = self._problem, self.algorithm
        vertices, edges = self.expansion.touched(before, problem)
        if problem.has_traffic_of(before):
            self._problem = problem
            self.environment.take_capacities(problem)
        else:
            if algorithm.agents.shrinks_flow:
                self._shrink_flow(problem.demands.commodity_sizes / before.demands.commodity_sizes)
            self.set_problem(problem)
        if vertices.any():
            self._mark_changed(vertices, edges)
        if algorithm.on_event != LOCAL:
            self.restart()
        elif vertices.any():
            self._reset_edges(edges)
            # The touched vertices step at once, so that their edges can act in the coming round.
            if algorithm.agents.steps_at_events:
                self._repeat_vertices(self.arrays.turn, self.streak, touched_only=True)

    def _bind(self) -> None:
        self.device.bind([ChainMap(values, self.environment) for values in self.arrays.turns])

    def _replace(self, key: str, array: Any) -> None:
        for values in self.arrays.turns:
            values[key] = array
        self._bind()

    def _mark_changed(self, vertices: Array, edges: Array) -> None:
        self.arrays.write_numbers("vertex.changed", vertices)
        if edges.any() and self.algorithm.agents.mentions("edge", "changed"):
            # An edge that has not stepped since an earlier event has yet to learn of that one.
            unaware, links = self.arrays.numbers("edge.changed"), self.region.all_links
            unaware[links[np.append(edges, False)[links].any(axis=1), 0]] = 1
            self.arrays.write_numbers("edge.changed", unaware)

    def _shrink_flow(self, factors: Array) -> None:
        if len(shrunken := np.flatnonzero(factors < RESCALE_BELOW)):
            for key in ("flow", "imbalance"):
                self.arrays.scale(key, shrunken, factors[shrunken])

    def _reset_edges(self, which: Array) -> None:
        self.arrays.write_numbers("edge.to_reset", which)
        self._launch("reset_edges")

    def _tell_again(self) -> None:
        """The vertices work out their messages from the flow."""
        if self.algorithm.agents.alternating:  # A message then depends on the last flow too.
            self._repeat_vertices(self.arrays.turn + 1, 0)
        self._repeat_vertices(self.arrays.turn, self.streak)

    def _repeat_vertices(self, turn: int, streak: int, **switches: float) -> None:
        """Have the vertices step as at the end of the last round, when the clock was one behind."""
        round, present_streak = self.arrays.round, self.streak
        self._clock[ROUND], self._clock[STREAK] = round - 1, streak - 1
        self._set_switches(acting=True, **switches)
        self.device.run(("update_vertices",), turn)
        self._clock[ROUND], self._clock[STREAK] = round, present_streak
        self.arrays.exchange_messages(round)
        self._observed = self._keeps_imbalance

    # What can be read between rounds, beside the arrays.

    def observe(self) -> None:
        """Bring the array of imbalances up to date, the copies of neighbours' vertices included."""
        if not self._observed:
            self._launch("update_vertices", observing=True)
        self.arrays.exchange("imbalance")
        self._observed = True

    def residual(self) -> float:
        self.observe()
        return float(self._tally(True)[signals.RESIDUAL])

    def heights(self, imbalances: Array, vertices: Array) -> Array:
        """The vertices are the first axis."""
        rows = imbalances.reshape(len(vertices), math.prod(imbalances.shape[1:]))
        heights = self.algorithm.heights(rows, self._height_arguments[vertices])
        return heights.reshape(imbalances.shape)

    def used_drops(self, edges: Array) -> Array:
        """Each edge's drop in height, averaged over the commodities that use it."""
        self.observe()
        expansion, drops = self.expansion, np.zeros(len(edges))
        for first, last in slab_spans(len(edges), self.commodities):
            own, flow = self.arrays.held("flow", edges[first:last])
            tail, head = (
                self.heights(self.arrays.imbalances(ends), ends)
                for ends in np.array([expansion.tails, expansion.heads])[:, edges[first:last][own]]
            )
            users = np.maximum((flow > 0).sum(axis=1), 1)
            drops[first:last][own] = ((tail - head) * (flow > 0)).sum(axis=1) / users
        return np.sum(self.team.share(drops), axis=0)

    def failed_agent(self) -> FailedAgent | None:
        """The agent that failed first, on any rank."""
        found = self.team.share(self._failed or self._own_failed_agent())
        return min(filter(None, found), default=None)

    def _own_failed_agent(self) -> FailedAgent | None:
        device = self.device
        for side, (numbers, _, own) in self.region.sides.items():
            energies = device.receive(self.arrays.on_device(f"{side}.energy"))[:own]
            faults = device.receive(self.arrays.on_device(f"{side}.fault"))[:own]
            # Among lanes, the first may report a finite energy although another has failed.
            is_broken = ~np.isfinite(energies) | ((faults != 0) & device.is_apart)
            if len(broken := np.flatnonzero(is_broken)):
                row = int(broken[numbers[broken].argmin()])
                fault = device.explain_fault(side, row, int(faults[row])) if faults[row] else ""
                return FailedAgent(self.arrays.round, side, int(numbers[row]), fault)
        return None


def _combined(tallies: Sequence[Array]) -> Array:
    signals.combine(np.ravel(tallies), totals := np.empty(signals.WIDTH))
    return totals
