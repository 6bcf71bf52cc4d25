"""A round as the user sees it, in their own order, and their functions of such a frame."""

import math
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pdrsim.agents.declaration import StatePiece
from pdrsim.agents.signals import OBJECTIVE
from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Named, Problem
from pdrsim.proofs.goals.findings import JsonObject
from pdrsim.support.arrays import Array, read_only
from pdrsim.support.wording import counted
from pdrsim.trajectory import layout
from pdrsim.trajectory.balance import imbalance_of
from pdrsim.trajectory.state import NamedState, by_users_vertex, present_state, whole_part

VISIBLE = (layout.FLOW, layout.HEIGHT, layout.LOAD, layout.CONGESTION)
T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Frame(Named):
    """The arrays of a frame are read-only."""

    objective: float
    delivered: float  # The share of the traffic that its flow carries.
    round: int
    stored: bool
    drift: float  # How far a recomputed frame is from the recorded run, or 0 if it is exact.
    vertex_state: Mapping[str, Array]
    edge_state: Mapping[str, Array]
    _problem: Problem
    _parts: Mapping[str, Array]
    _sets_supply: bool  # The vertices set their own supply, which their state then has.

    def __repr__(self) -> str:
        edges, commodities = self.flow.shape
        size = f"{counted(edges, 'edge')} × {counted(commodities, 'commodity', 'commodities')}"
        origin = "stored" if self.stored else "recomputed"
        return f"<Frame of round {self.round:,}, {origin}: {size}, z {self.objective:.3g}>"

    @property
    def flow(self) -> Array:
        """Edges × commodities."""
        return read_only(self._parts[layout.FLOW])

    @property
    def height(self) -> Array:
        """Vertices × commodities."""
        return read_only(self._parts[layout.HEIGHT])

    @property
    def load(self) -> Array:
        return read_only(self._parts[layout.LOAD])

    @property
    def congestion(self) -> Array:
        """Each edge's congestion, or under hard capacity its pipe pressure."""
        return read_only(self._parts[layout.CONGESTION])

    @property
    def capacity(self) -> Array:
        """0 for an edge that has failed."""
        return read_only(self._problem.capacities.copy())

    @property
    def imbalance(self) -> Array:
        """Vertices × commodities: inflow − outflow + supply."""
        return read_only(self._imbalance)

    @property
    def asked(self) -> Array:
        """Vertices × commodities: the supply that the scenario asks for. A target's is negative."""
        problem, network = self._problem, self._problem.network
        vertices, commodities, amounts = Expansion(network).supplies(problem.demands)
        supply = np.zeros((network.split_vertex_count, problem.demands.commodity_count))
        np.add.at(supply, (vertices, commodities), amounts * problem.scale)
        vertices = np.arange(network.vertex_count)
        return read_only(by_users_vertex(problem, vertices, supply.__getitem__))

    @cached_property
    def _imbalance(self) -> Array:
        helpers = self._parts[layout.HELPER_FLOW] if self._problem.network.shared else self.flow[:0]
        imbalance = imbalance_of(self._problem, self.flow, helpers)
        if self._sets_supply:
            imbalance += self.vertex_state["supply"] - self.asked.astype(imbalance.dtype)
        return imbalance


def visible_parts(problem: Problem) -> tuple[str, ...]:
    return (*VISIBLE, layout.HELPER_FLOW) if problem.network.shared else VISIBLE


class PresentParts(dict[Any, Array]):
    """The parts and the named state of the present frame, each read when it is first asked for."""

    def __init__(self, stepper: Stepper, keys: Iterable[str | StatePiece]) -> None:
        self._stepper: Any = stepper
        self._keys = tuple(keys)

    def __missing__(self, key: str | StatePiece) -> Array:
        read: Any = whole_part if isinstance(key, str) else present_state
        return self.setdefault(key, read(self._stepper, key))

    def read_all(self) -> dict[Any, Array]:
        """After this, the stepper may move on."""
        parts, self._stepper = {key: self[key] for key in self._keys}, None
        return parts

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.read_all(),)


def with_present_frame(stepper: Stepper, function: Callable[[Frame], T]) -> T:
    """Call a user's function on the leader. Only what it asks for is read, unless it keeps the
    frame for later, or other members hold some of the agents."""
    problem, algorithm = stepper.problem, stepper.algorithm
    shown = {side: algorithm.shown_state(side) for side in ("vertex", "edge")}
    pieces = *shown["vertex"].values(), *shown["edge"].values()
    parts = PresentParts(stepper, (*visible_parts(problem), *pieces))
    if stepper.team.size > 1:
        parts.read_all()
    vertices, edges = (NamedState(side, own, parts.__getitem__) for side, own in shown.items())
    scalars = float(stepper.scalars[OBJECTIVE]), float(stepper.engine.delivered), stepper.round
    sets_supply = algorithm.agents.sets_supply
    frames = [Frame(*scalars, False, 0.0, vertices, edges, problem, parts, sets_supply)]
    if_kept = weakref.ref(parts)  # Once these names are gone, only the function can keep the parts.
    del parts, vertices, edges
    result = stepper.team.lead(lambda: function(frames.pop()))
    if (kept := if_kept()) is not None:
        kept.read_all()
    return result


class MetricSampler:
    """The user's metrics and stop test, which are called as a run goes.

    A function is called at most once for a frame, so it may keep a running total.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._metrics = scenario.metrics
        self._test = scenario.stop.function if scenario.stop.when == "function" else None
        self._tested_round = -1
        self._latest: dict[str, tuple[int, float]] = {}  # Each metric's last round and value.

    def next_round(self, round: int) -> float:
        """The first round after this one in which a function is due."""
        if self._test:
            return round + 1
        due = (round - round % metric.every + metric.every for metric in self._metrics)
        return min(due, default=math.inf)

    def take(self, stepper: Stepper, every_metric: bool = False) -> None:
        """Take the metrics that are due in the present round."""
        round, taken = stepper.round, self.values_in(stepper.round)
        due = [m for m in self._metrics if every_metric or round % m.every == 0]
        if not (due := [metric for metric in due if metric.name not in taken]):
            return
        values = with_present_frame(stepper, lambda frame: [m.function.number(frame) for m in due])
        self._latest |= {m.name: (round, value) for m, value in zip(due, values, strict=True)}

    def ends_run(self, stepper: Stepper) -> bool:
        """The user's test sees every frame, so that it can end a run under churn or in a series."""
        if not self._test or self._tested_round == stepper.round:
            return False
        self._tested_round = stepper.round
        return with_present_frame(stepper, self._test.is_true)

    def values_in(self, round: int) -> dict[str, float]:
        return {name: value for name, (last, value) in self._latest.items() if last == round}

    @property
    def latest(self) -> JsonObject:
        values = {name: value for name, (_, value) in self._latest.items()}
        return for_summary({m.name: values.get(m.name, math.nan) for m in self._metrics})


def for_summary(values: dict[str, float]) -> JsonObject:
    """JSON has no number that is not finite."""
    return JsonObject({k: float(v) if math.isfinite(v) else None for k, v in values.items()})
