"""A round as the user sees it: their own edges and vertices, in their own order."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pdrsim.agents.signals import RESTART
from pdrsim.engine.engine import Engine
from pdrsim.engine.stepper import Stepper
from pdrsim.problem.events import problem_at
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, inverse, slab_spans
from pdrsim.support.deadline import lone_checkpoint
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun

VISIBLE = (layout.FLOW, layout.HEIGHT, layout.LOAD, layout.CONGESTION)
STATE = (*layout.ARRAYS, layout.EDGE_STATE)  # The parts that the next round depends on.
Slab = tuple[str, int, Array]  # The name of a part, a first row, and the values from there.


@dataclass(frozen=True, eq=False)
class Frame:
    flow: Array  # Edges × commodities.
    height: Array  # Vertices × commodities.
    load: Array
    congestion: Array  # The pipe pressure, under hard capacity.
    objective: float
    round: int
    stored: bool
    drift: float  # Of a recomputed frame from the recorded run. 0 means that it is exact.
    _problem: Problem = field(repr=False)
    _helper_flow: Array = field(repr=False)

    @cached_property
    def capacity(self) -> Array:
        """0 for an edge that has failed."""
        return self._problem.capacities.copy()

    @cached_property
    def imbalance(self) -> Array:
        """Vertices × commodities: inflow − outflow + supply."""
        return imbalance_of(self._problem, self.flow, self._helper_flow)


class Balance:
    """What some of the user's vertices add up: the flow on `edges`, and their supplies."""

    def __init__(self, network: Network, vertices: Array) -> None:
        from scipy.sparse import csr_array

        self._expansion = expansion = Expansion(network)
        self._vertices, self._halves = vertices, np.union1d(vertices, network.arrivals[vertices])
        self._rows = inverse(self._halves, expansion.vertex_count)
        ends = self._rows[np.array([expansion.heads, expansion.tails])]
        self.edges = np.flatnonzero((ends >= 0).any(axis=0))  # The helpers' follow the user's.
        side, column = np.nonzero((ends := ends[:, self.edges]) >= 0)
        shape = len(self._halves), len(self.edges)
        self._incidence = csr_array((1.0 - 2 * side, (ends[side, column], column)), shape)

    def imbalance(self, problem: Problem, flow: Array) -> Array:
        """Inflow − outflow + supply, from the flow on `edges`."""
        totals = self._incidence @ flow
        vertices, commodities, amounts = self._expansion.supplies(problem.demands)
        mine = (rows := self._rows[vertices]) >= 0
        np.add.at(totals, (rows[mine], commodities[mine]), amounts[mine] * problem.scale)
        return self._shown(problem, totals).astype(flow.dtype)

    def crossing(self, problem: Problem, flow: Array, sign: int) -> Array:
        """The inflow, or with the sign −1 the outflow."""
        return self._shown(problem, (sign * self._incidence).maximum(0) @ flow)

    def _shown(self, problem: Problem, totals: Array) -> Array:
        return _by_users_vertex(problem, self._vertices, lambda halves: totals[self._rows[halves]])


def imbalance_of(problem: Problem, flow: Array, helper_flow: Array) -> Array:
    balance = Balance(problem.network, np.arange(problem.network.vertex_count))
    return balance.imbalance(problem, np.vstack([flow, helper_flow])[balance.edges])


def _by_users_vertex(problem: Problem, vertices: Array, read: Callable[[Array], Array]) -> Array:
    """A zone shows the half where a commodity leaves, or else the half where it arrives."""
    values = read(problem.network.arrivals[vertices])
    zones = np.flatnonzero(problem.network.zones[vertices])
    if len(zones):
        leaving = problem.demands.commodity_sources == vertices[zones, np.newaxis]
        values[zones] = np.where(leaving, read(vertices[zones]), values[zones])
    return values


def part_rows(stepper: Stepper, name: str, rows: Array) -> Array:
    """Some rows of one part of the present frame."""
    engine, problem = stepper.engine, stepper.problem
    if name == layout.LOAD:
        return engine.arrays.edge_values()[0, rows]
    if name == layout.CONGESTION:
        return engine.arrays.edge_values()[1, engine.expansion.limiter[rows]]
    if name == layout.EDGE_STATE:
        return engine.arrays.edge_values()[rows]
    if name == layout.HEIGHT:
        engine.observe()
        return _by_users_vertex(
            problem, rows, lambda own: engine.heights(engine.arrays.read("imbalance", own), own)
        )
    # After a restart, the earlier flow no longer matters.
    if name == layout.MEMORY and engine.dynamics.alternates and not stepper.scalars[RESTART]:
        return np.zeros((len(rows), engine.commodities), engine.dynamics.precision)
    helpers = problem.network.edge_count * (name == layout.HELPER_FLOW)
    return engine.arrays.read(layout.ARRAYS[name], rows + helpers)


def messages_told(stepper: Stepper, vertices: Array) -> Array:
    """What these vertices of the user's have last told their edges."""
    engine = stepper.engine
    channel = stepper.dynamics.halves.explanation.channel(int(stepper.scalars[RESTART]))
    return _by_users_vertex(
        stepper.problem,
        vertices,
        lambda own: engine.arrays.read("message", engine.message_rows(own, 0, channel)),
    )


def frame_parts(
    stepper: Stepper, shapes: dict[str, tuple[int, ...]], blank: Collection[str] = ()
) -> Iterator[Slab]:
    """The present frame, a slab at a time, with zeros for the `blank` parts."""
    engine = stepper.engine
    empty = not engine.arrays.edge_values()[0].any()  # A first frame need not be read.
    for name, shape in shapes.items():
        whole = len(shape) == 1 or name == layout.EDGE_STATE
        for first, last in [(0, shape[0])] if whole else slab_spans(*shape):
            if first == last or name in blank or (empty and layout.ARRAYS.get(name) == "flow"):
                yield name, first, np.zeros((last - first, *shape[1:]), engine.dynamics.precision)
            else:
                yield name, first, part_rows(stepper, name, np.arange(first, last))


def whole_part(stepper: Stepper, name: str) -> Array:
    shape = layout.frame_shapes(stepper.problem, stepper.dynamics)[name]
    whole = np.empty(shape, stepper.dynamics.precision)
    for _, first, values in frame_parts(stepper, {name: shape}):
        whole[first : first + len(values)] = values
    return whole


def make_frame(
    part: Callable[[str], Array],
    problem: Problem,
    objective: float,
    round: int,
    drift: float | None,
) -> Frame:
    """A frame that was stored has no `drift`."""
    flow, height, load, congestion = map(part, VISIBLE)
    helpers = part(layout.HELPER_FLOW) if problem.network.shared else flow[:0]
    stored = drift is None
    return Frame(
        flow, height, load, congestion, objective, round, stored, drift or 0.0, problem, helpers
    )


def restore(stepper: Stepper, stored: StoredRun, frame: int) -> None:
    """Go to a stored frame, with all the state that the rounds after it depend on."""
    stepper.round = round = int(stored.frame_rounds[frame])
    stepper.problem = problem_at(stored.experiment.problem, stepper.events, round)
    omitted = set(itertools.compress(stored.shapes, stored.checksums[frame] == layout.OMITTED))
    if omitted:  # They are as a new engine has them.
        stepper.drop_engine()
    stepper.engine.set_problem(stepper.problem)
    parts = (name for name in layout.ARRAYS if name not in omitted)
    slabs = ((name, *slab) for name in parts for slab in stored.slabs(name, frame))
    edges = (layout.EDGE_STATE, 0, stored.read(layout.EDGE_STATE, frame))
    recent = stored.scalars[max(round - 1, 0) : round + 1]
    carry_on(stepper, itertools.chain(slabs, [edges]), recent)


def carry_on(stepper: Stepper, slabs: Iterable[Slab], recent: Array) -> None:
    """Take over the state of a round, and the scalars that end with it."""
    stepper.team.together(lambda: write_slabs(stepper.engine, slabs))
    stepper.recent = recent
    stepper.engine.resume(stepper.round, stepper.scalars)


def write_slabs(engine: Engine, slabs: Iterable[Slab]) -> None:
    engine.arrays.clear("flow")
    for name, first, values in slabs:
        lone_checkpoint()
        if name == layout.EDGE_STATE:
            engine.arrays.write_edge_values(values)
        else:
            first += engine.expansion.network.edge_count * (name == layout.HELPER_FLOW)
            engine.arrays.write(layout.ARRAYS[name], first + np.arange(len(values)), values)
