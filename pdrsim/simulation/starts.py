"""A run's first flow: nothing, an array, or a round of an earlier run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdrsim.engine.choice import find_gpu
from pdrsim.engine.engine import Engine
from pdrsim.engine.stepper import Stepper
from pdrsim.engine.users_steps import require_compilable
from pdrsim.inputs.scenario.settings import Fork, GivenFlow, Scenario
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.network import utilisation
from pdrsim.problem.problem import Problem
from pdrsim.simulation.control import RunControl
from pdrsim.support.arrays import Array, matches, slab_spans
from pdrsim.support.errors import InputError, warn
from pdrsim.support.timing import checkpoint
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.state import carry_on, write_slabs


def begin(scenario: Scenario, control: RunControl) -> Stepper:
    """The first flow of a routed start is left to planning/routed.py."""
    experiment, team = scenario.experiment, control.team
    stepper = Stepper(
        experiment.problem, experiment.algorithm, experiment.events, scenario.backend, team
    )
    stepper.probing = scenario.stop.when == "stable"
    stepper.worst_imbalances = [] if experiment.churn else None
    if scenario.backend == "cuda":
        require_compilable(experiment.algorithm, experiment.problem.demands.commodity_count)
        team.together(lambda: find_gpu(0, "", team))
    if isinstance(scenario.start, Path):
        stepper.fill = partial(_fill_from_file, scenario.start, stepper.problem)
    if isinstance(scenario.start, GivenFlow):
        stepper.fill = partial(_fill_given, scenario.start.flow)
    if isinstance(scenario.start, Fork):
        _go_on_from(scenario.start, stepper)
    return stepper


def _fill_given(flow: Array, engine: Engine) -> None:
    flow = engine.expansion.spread(flow)
    engine.arrays.write("flow", np.arange(len(flow)), flow)


def _go_on_from(fork: Fork, stepper: Stepper) -> None:
    if fork.scalars is not None:
        problem, engine = stepper.problem, stepper.engine
        engine.set_problem(fork.problem)
        carry_on(stepper, fork.slabs, fork.scalars)
        if fork.restarts:
            engine.set_problem(problem)
            stepper.recent = engine.restart(stepper.probing)[np.newaxis]
    elif is_alike(fork.problem, stepper.problem):
        stepper.fill = partial(write_slabs, slabs=fork.slabs)
    else:
        parts = {
            name: np.concatenate([values for part, _, values in fork.slabs if part == name])
            for name in (layout.FLOW, layout.HELPER_FLOW)
        }
        earlier = EarlierFlow(fork.name, fork.problem, lambda name, rows: parts[name][rows])
        stepper.fill = partial(_fill_by_name, earlier, stepper.problem)


def is_alike(first: Problem, second: Problem) -> bool:
    """Whether the two have the same agents and commodities, by the same numbers."""

    def numbering(problem: Problem) -> tuple[Any, ...]:
        network, demands = problem.network, problem.demands
        arrays = network.tails, network.heads, network.zones, demands.sources, demands.targets
        return network.vertex_names, network.links, demands.merge, *map(np.ndarray.tolist, arrays)

    return numbering(first) == numbering(second)


class EarlierFlow(NamedTuple):
    """A flow to start from."""

    name: str
    problem: Problem
    read: Callable[[str, Array], Array]  # Rows of a part of its frame, in order.


def _fill_from_file(path: Path, problem: Problem, engine: Engine) -> None:
    with engine.team.together(lambda: StoredRun(path)) as stored:
        last, before = len(stored.frame_rounds) - 1, stored.experiment.problem
        earlier = EarlierFlow(str(path), before, lambda name, rows: stored.read(name, (last, rows)))
        _fill_by_name(earlier, problem, engine)


def _fill_by_name(earlier: EarlierFlow, problem: Problem, engine: Engine) -> None:
    """Edges match by their ends' names, and commodities by that of the end that they share."""
    rows = matches(problem.network.edge_ends(), earlier.problem.network.edge_ends())
    convert, matched = _commodity_map(earlier.problem, problem)
    if (len(rows) and (rows < 0).all()) or (engine.commodities and not matched):
        raise InputError(
            f"start: {earlier.name} shares no {'commodity' if (rows >= 0).any() else 'edge'} with "
            "this scenario. Start from zero."
        )
    if (rows < 0).any():
        unmatched = f"{(rows < 0).sum():,} of {len(rows):,} edges"
        warn(f"start: {unmatched} are not in {earlier.name}, and start empty.")
    network, turned_back = problem.network, Expansion(earlier.problem.network).turned_back
    expansion = engine.expansion
    width = max(engine.commodities, earlier.problem.demands.commodity_count)
    for first, last in slab_spans(len(network.link_edges), 2 * width):
        checkpoint()
        edges = network.link_edges[first:last].ravel()
        known = rows[edges] >= 0
        flow = np.zeros((len(edges), engine.commodities))
        if known.any() and width:
            flow[known] = convert(_crossing_flow(earlier, turned_back, rows[edges[known]]))
        engine.arrays.write("flow", expansion.with_helpers(edges), expansion.spread(flow))


def _crossing_flow(earlier: EarlierFlow, turned_back: Array, edges: Array) -> Array:
    """The flow on some edges, less what a shared link turns back to their tails."""

    def read(name: str, rows: Array) -> Array:
        wanted, back = np.unique(rows, return_inverse=True)
        return earlier.read(name, wanted)[back]

    flow = read(layout.FLOW, edges)
    if not earlier.problem.network.shared:
        return flow
    return np.maximum(flow - read(layout.HELPER_FLOW, turned_back[edges] - len(turned_back)), 0)


def _commodity_map(earlier: Problem, problem: Problem) -> tuple[Callable[[Array], Array], bool]:
    """How earlier columns become today's, and whether any do."""
    from scipy.sparse import csr_array

    old, new = earlier.demands, problem.demands
    old_names, new_names = earlier.network.vertex_names, problem.network.vertex_names
    if not old.merged and not new.merged:
        places = matches(new.commodity_names(new_names), old.commodity_names(old_names))
        return lambda flow: np.where(places >= 0, flow[:, places], 0), bool((places >= 0).any())
    # The flow is added up by the end that one side merges by, and shared out by today's amounts.
    merge = old.merge if old.merged else new.merge
    old_sums, new_sums = replace(old, merge=merge), replace(new, merge=merge)
    first = np.unique(old.commodity_of, return_index=True)[1]
    adding = csr_array(
        (np.ones(len(first)), (np.arange(len(first)), old_sums.commodity_of[first])),
        (len(first), old_sums.commodity_count),
    )
    places = matches(
        [new_names[vertex] for vertex in new_sums.commodity_vertices],
        [old_names[vertex] for vertex in old_sums.commodity_vertices],
    )[new_sums.commodity_of]
    shares = utilisation(new.amounts, new_sums.commodity_amounts[new_sums.commodity_of])
    known = places >= 0
    sharing = csr_array(
        (shares[known], (places[known], new.commodity_of[known])),
        (old_sums.commodity_count, new.commodity_count),
    )
    if new.merge == merge:  # The shares add up to 1 but for rounding, and the flow must be exact.
        sharing.data[:] = 1
    return lambda flow: flow @ adding @ sharing, bool(known.any())
