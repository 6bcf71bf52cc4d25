"""A simulation that the caller steps and steers by hand."""

import math
import operator
import os
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.agents.signals import OBJECTIVE
from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.algorithm import check_amounts, check_functions
from pdrsim.inputs.scenario.document import Settings, overrides_of
from pdrsim.inputs.scenario.entry import Entry
from pdrsim.inputs.scenario.events import EventReader
from pdrsim.inputs.scenario.reader import Given, RawScenario
from pdrsim.inputs.scenario.settings import Experiment, Fork, Record, Scenario
from pdrsim.problem.events import INTERVAL, Event
from pdrsim.problem.problem import Named
from pdrsim.proofs.prover import Prover
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.run import start_run
from pdrsim.simulation.starts import begin
from pdrsim.simulation.summary import Summary, summarise
from pdrsim.simulation.tables import ProvedRouting
from pdrsim.support.arrays import Array, read_only
from pdrsim.support.errors import InputError, RunError
from pdrsim.support.timing import Stopwatch, section
from pdrsim.support.wording import counted
from pdrsim.trajectory import layout
from pdrsim.trajectory.balance import Balance
from pdrsim.trajectory.frames import MetricSampler, present_state
from pdrsim.trajectory.state import NamedState, by_users_vertex, carry_on, frame_parts

LARGEST_BATCH = 1000  # A Ctrl-C waits for at most so many rounds.


def _scheduled(scenario: Scenario) -> Scenario:
    """A series moves on by `rounds_per_interval`, or else when the caller applies an interval."""
    experiment, series = scenario.experiment, scenario.experiment.problem.demands.series
    events = list(experiment.events)
    if series and series.rounds:
        events += [Event(n * series.rounds, INTERVAL, value=n) for n in range(1, len(series))]
    events.sort(key=operator.attrgetter("round"))
    return replace(scenario, experiment=replace(experiment, events=tuple(events)), follows=False)


class Simulation(Named):
    """A scenario's rounds and events, one call at a time. Arrays are read-only copies."""

    def __init__(self, scenario: Given | Scenario, *, set: Settings | None = None) -> None:
        if not isinstance(scenario, Scenario):
            settled = RawScenario(scenario, overrides_of(set)).settle()
            scenario = _scheduled(settled.with_algorithm(to_verdict=False))  # The caller stops it.
        self._scenario, self._problem = scenario, scenario.experiment.problem
        self._first = scenario.start.origin["round"] if isinstance(scenario.start, Fork) else 0
        self._stepper = begin(scenario, RunControl())
        if scenario.start == "routed":
            from pdrsim.planning.door import route_first

            route_first(scenario, self._stepper)
        self._stepper.probing = False
        self._stepper.require_finite()
        self._events = EventReader(self._problem, self._stepper.algorithm)

    def __getstate__(self) -> dict[str, Any]:
        """An engine holds addresses, so a copy gets a new one, filled as a stored frame is."""
        stepper, shapes = self._stepper, layout.frame_shapes(self._problem, self._stepper.algorithm)
        slabs = list(frame_parts(stepper, {n: shapes[n] for n in layout.state_parts(shapes)}))
        arguments = stepper.problem, stepper.algorithm_in(0), stepper.events, stepper.backend
        past = stepper.round, stepper.recent.copy(), copy(stepper.worst_imbalances)
        return vars(self) | {"_stepper": (arguments, past, slabs)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        arguments, past, slabs = state["_stepper"]
        self._stepper = stepper = Stepper(*arguments)
        stepper.round, recent, stepper.worst_imbalances = past
        stepper.algorithm = stepper.algorithm_in(stepper.round)
        carry_on(stepper, slabs, recent)

    def step(self, rounds: int = 1) -> None:
        """Run exactly so many rounds."""
        try:
            left = operator.index(rounds)
        except TypeError:
            left = -1
        if left < 0:
            raise InputError(
                f"step: {rounds!r} will not do. Give a whole number that is 0 or more."
            )
        while left:
            log = self._stepper.run_batch(left if left < LARGEST_BATCH else LARGEST_BATCH)
            if not math.isfinite(log.item(-1, OBJECTIVE)):
                self._stepper.require_finite()
            left -= len(log)

    def apply(self, event: Mapping[str, Any]) -> None:
        """Any event of a scenario, without its round, or {"interval": label} in a series.

        The event acts before the next round.
        """
        root = Entry(None, "", "apply")
        events = self._events.read(Entry(event, "", "apply"), self._stepper.round)
        after = Experiment(self._stepper.problem, self._stepper.algorithm, tuple(events))
        check_amounts(root, after)
        check_functions(root, after)
        for item in events:
            self._stepper.add_event(item)

    def _so_far(self) -> Scenario:
        """The scenario that has had these events, and stops here."""
        scenario, round = self._scenario, self._stepper.round
        events = tuple(event for event in self._stepper.events if event.round <= round)
        stop = replace(scenario.stop, when="rounds", max_rounds=round, max_seconds=None)
        return replace(scenario, experiment=replace(scenario.experiment, events=events), stop=stop)

    def prove(self) -> Summary:
        """The best bounds that the flow, as it stands, gives for the network after its events."""
        scenario = self._so_far()
        goal, problem = scenario.goal, scenario.experiment.final_problem
        with Stopwatch().running() as stopwatch, section("proof"):
            proof = goal.prove(Prover(problem, goal.slack, keep=True), self._stepper.engine)
        assert proof is not None
        stopped = "verdict" if goal.is_reached(proof) else "max_rounds"
        seconds, sampler = stopwatch.seconds(), MetricSampler(scenario)
        sampler.take(self._stepper, every_metric=True)
        further = {"metrics": sampler.latest, "recovery_rounds": None}
        summary = summarise(scenario, self._stepper, proof, stopped, seconds, **further)
        return summary.with_routing(ProvedRouting.of_proof(proof, goal, summary, None))

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> Summary:
        """Record all rounds and events so far, by running them again. Returns that run's result."""
        scenario, control = self._so_far(), RunControl()
        if draw := scenario.experiment.algorithm.foreign_randomness:
            raise InputError(
                f"save: these rounds cannot be run again, because {draw}. Write the rule as a "
                "class, and call self.random(), or else record as you go, with pdrsim.run."
            )
        file = Entry(path, "path", "save").path(Path())
        with control.stopwatch.running():
            record = replace(scenario.record or Record(), file=file)
            summary = start_run(replace(scenario, record=record), control, force)
        if summary.objective != self.objective:
            raise RunError(
                f"{file} does not end where this simulation stands, because the trajectory that it "
                "started from has changed. Put that file back, and save again."
            )
        return summary

    def __repr__(self) -> str:
        network, rule = self._problem.network, self._stepper.algorithm.rule.name
        commodities = counted(self._problem.demands.commodity_count, "commodity", "commodities")
        return (
            f"<Simulation of {rule} at round {self.round:,}: {counted(network.edge_count, 'edge')} "
            f"× {commodities}, z {self.objective:.3g}>"
        )

    @property
    def round(self) -> int:
        """A fork counts on from the round at which it began."""
        return self._first + self._stepper.round

    @property
    def flow(self) -> Array:
        """Edges × commodities."""
        engine, (rows, signs) = self._stepper.engine, self._flow_places
        flow = engine.arrays.on_host("flow")[rows, : engine.commodities]
        return read_only(engine.arrays.along_edges(flow, signs))

    @cached_property
    def _flow_places(self) -> tuple[Array, Array]:
        return self._stepper.engine.arrays.flow_places(slice(self._problem.network.edge_count))

    @property
    def height(self) -> Array:
        """Vertices × commodities."""
        engine, problem = self._stepper.engine, self._stepper.problem
        engine.observe()
        imbalances = engine.arrays.on_host("imbalance")[:, : engine.commodities]

        def heights(vertices: Array) -> Array:
            return engine.heights(imbalances[engine.region.vertex_rows[vertices]], vertices)

        return read_only(by_users_vertex(problem, np.arange(problem.network.vertex_count), heights))

    @property
    def imbalance(self) -> Array:
        """Vertices × commodities: inflow − outflow + supply."""
        stepper = self._stepper
        imbalance = self._balance.imbalance(stepper.problem, stepper.engine.arrays.on_host("flow"))
        if change := stepper.algorithm.supply_change:
            imbalance += present_state(stepper, change)
        imbalance.setflags(write=False)
        return imbalance

    @cached_property
    def _balance(self) -> Balance:
        network, places = self._problem.network, self._stepper.engine.arrays.flow_places()
        return Balance(network, np.arange(network.vertex_count), places)

    @property
    def load(self) -> Array:
        loads = self._stepper.engine.arrays.numbers("load")
        return read_only(loads[: self._problem.network.edge_count])

    @property
    def congestion(self) -> Array:
        engine = self._stepper.engine
        return read_only(engine.arrays.numbers("congestion")[engine.expansion.limiter])

    @property
    def capacity(self) -> Array:
        """0 for an edge that has failed."""
        return read_only(self._stepper.problem.capacities)

    @property
    def vertex_state(self) -> Mapping[str, Array]:
        """The rule's own state by name: vertices × commodities, or one number for each vertex."""
        return self._state("vertex")

    @property
    def edge_state(self) -> Mapping[str, Array]:
        return self._state("edge")

    def _state(self, side: str) -> Mapping[str, Array]:
        pieces = self._stepper.algorithm.shown_state(side).items()
        found = {name: read_only(present_state(self._stepper, piece)) for name, piece in pieces}
        return NamedState(side, dict(pieces), lambda piece: found[piece.name])

    @property
    def objective(self) -> float:
        return float(self._stepper.scalars[OBJECTIVE])

    @property
    def delivered(self) -> float:
        """The share of the traffic that the flow carries."""
        return self._stepper.engine.delivered

    @property
    def residual(self) -> float:
        """The most that each edge's exact step would move any flow, over the largest demand."""
        return self._stepper.engine.residual()
