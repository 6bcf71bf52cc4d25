"""A round as the user sees it: their own edges and vertices, in their own order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pdrsim.agents.signals import RESTART
from pdrsim.engine.stepper import Stepper
from pdrsim.problem.events import problem_at
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.support.deadline import lone_checkpoint
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun

VISIBLE = (layout.FLOW, layout.HEIGHT, layout.LOAD, layout.CONGESTION)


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


def imbalance_of(problem: Problem, flow: Array, helper_flow: Array) -> Array:
    from scipy.sparse import csr_array

    expansion = Expansion(problem.network)
    edges = np.arange(expansion.edge_count)
    signs, ends = np.repeat([1.0, -1.0], len(edges)), np.append(expansion.heads, expansion.tails)
    incidence = csr_array((signs, (ends, np.tile(edges, 2))), (expansion.vertex_count, len(edges)))
    imbalance = incidence @ np.vstack([flow, helper_flow])
    vertices, commodities, amounts = expansion.supplies(problem.demands)
    np.add.at(imbalance, (vertices, commodities), amounts * problem.scale)
    vertices = np.arange(problem.network.vertex_count)
    return _by_users_vertex(problem, vertices, imbalance.__getitem__).astype(flow.dtype)


def _by_users_vertex(problem: Problem, vertices: Array, read: Callable[[Array], Array]) -> Array:
    """A zone shows the half where a commodity leaves, or else the half where it arrives."""
    values = read(problem.network.arrivals[vertices])
    zones = np.flatnonzero(problem.network.zones[vertices])
    if len(zones):
        leaving = problem.demands.commodity_sources == vertices[zones, np.newaxis]
        values[zones] = np.where(leaving, read(vertices[zones]), values[zones])
    return values


def frame_parts(
    stepper: Stepper, shapes: dict[str, tuple[int, ...]]
) -> Iterator[tuple[str, int, Array]]:
    """The name, first row and values of each slab of the present frame."""
    engine, edges = stepper.engine, stepper.problem.network.edge_count
    state = engine.arrays.edge_values()

    def heights(vertices: Array) -> Array:
        return engine.heights(engine.arrays.read("imbalance", vertices), vertices)

    def rows_of(name: str, rows: Array) -> Array:
        if name == layout.HEIGHT:
            return _by_users_vertex(stepper.problem, rows, heights)
        array, rows = layout.ARRAYS[name], rows + edges * (name == layout.HELPER_FLOW)
        # After a restart, the earlier flow no longer matters.
        forgotten = (
            name == layout.MEMORY and engine.dynamics.alternates and not stepper.scalars[RESTART]
        )
        if forgotten or (array == "flow" and not state[0, rows].any()):
            return np.zeros((len(rows), engine.commodities), state.dtype)
        return engine.arrays.read(array, rows)

    if layout.HEIGHT in shapes:
        engine.observe()
    for name, shape in shapes.items():
        if name == layout.LOAD:
            yield name, 0, state[0, :edges]
        elif name == layout.CONGESTION:
            yield name, 0, state[1, engine.expansion.limiter]
        elif name == layout.EDGE_STATE:
            yield name, 0, state
        else:
            for first, last in slab_spans(*shape):
                yield name, first, rows_of(name, np.arange(first, last))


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
    engine, helpers = stepper.engine, stepper.problem.network.edge_count
    engine.set_problem(stepper.problem)
    engine.arrays.clear("flow")

    def load() -> None:
        for name, array in layout.ARRAYS.items():
            for first, values in stored.slabs(name, frame):
                lone_checkpoint()
                first += helpers * (name == layout.HELPER_FLOW)
                engine.arrays.write(array, first + np.arange(len(values)), values)
        engine.arrays.write_edge_values(stored.read(layout.EDGE_STATE, frame))

    stepper.team.together(load)
    stepper.recent = stored.scalars[max(round - 1, 0) : round + 1]
    engine.resume(round, stepper.scalars)
