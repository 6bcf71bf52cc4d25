"""A round as the user sees it: their own edges and vertices, in their own order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdrsim.agents.signals import RESTART
from pdrsim.rules.definition import Memory
from pdrsim.simulation.stepper import Stepper
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.trajectory import layout

VISIBLE = (layout.FLOW, layout.HEIGHT, layout.LOAD, layout.CONGESTION)


@dataclass(frozen=True, eq=False)
class Frame:
    flow: Array  # Edges × commodities.
    height: Array  # Vertices × commodities.
    load: Array
    congestion: Array  # The pipe pressure, under hard capacity.
    objective: float
    round: int
    stored: bool = False
    drift: float = 0.0  # Of a recomputed frame from the recorded run. 0 means that it is exact.


def frame_parts(
    stepper: Stepper, shapes: dict[str, tuple[int, ...]]
) -> Iterator[tuple[str, int, Array]]:
    """The name, first row and values of each slab of the present frame."""
    engine, edges = stepper.engine, stepper.problem.network.edge_count
    state = engine.edge_values()
    # After a restart, the earlier flow no longer matters.
    forgotten = engine.dynamics.rule.memory is Memory.EARLIER_FLOW and not stepper.scalars[RESTART]
    for name, shape in shapes.items():
        if name == layout.LOAD:
            yield name, 0, state[0, :edges]
        elif name == layout.CONGESTION:
            yield name, 0, state[1, engine.expansion.limiter]
        elif name == layout.EDGE_STATE:
            yield name, 0, state
        else:
            for first, last in slab_spans(*shape):
                rows = np.arange(first, last) + (edges if name == layout.HELPER_FLOW else 0)
                if name == layout.HEIGHT:
                    yield name, first, _heights(stepper, rows)
                elif forgotten if name == layout.MEMORY else not state[0, rows].any():
                    yield name, first, np.zeros((len(rows), shape[1]), state.dtype)
                else:
                    yield (
                        name,
                        first,
                        engine.read("memory" if name == layout.MEMORY else "flow", rows),
                    )


def _heights(stepper: Stepper, vertices: Array) -> Array:
    """A zone shows the half where a commodity leaves, or else the half where it arrives."""
    network, demands = stepper.problem.network, stepper.problem.demands
    heights = stepper.engine.read("height", network.arrivals[vertices])
    zones = np.flatnonzero(network.zones[vertices])
    if len(zones):
        leaving = demands.commodity_sources == vertices[zones, np.newaxis]
        heights[zones] = np.where(
            leaving, stepper.engine.read("height", vertices[zones]), heights[zones]
        )
    return heights


def visible_part(stepper: Stepper, name: str) -> Array:
    shape = layout.frame_shapes(stepper.experiment)[name]
    whole = np.empty(shape, stepper.experiment.dynamics.precision)
    for _, first, values in frame_parts(stepper, {name: shape}):
        whole[first : first + len(values)] = values
    return whole


def present_frame(stepper: Stepper, objective: float, drift: float) -> Frame:
    flow, height, load, congestion = (visible_part(stepper, name) for name in VISIBLE)
    return Frame(flow, height, load, congestion, objective, stepper.round, False, drift)
