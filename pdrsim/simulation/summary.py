"""What a run found, in the fields of the JSON summary."""

import math
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from statistics import fmean
from typing import Any, Self

import numpy as np

from pdrsim.agents.signals import DELIVERED, OBJECTIVE
from pdrsim.engine.stepper import Stepper
from pdrsim.inputs.scenario.settings import Experiment, Scenario
from pdrsim.problem.events import INTERVAL
from pdrsim.problem.network import Network
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.proofs.goals.findings import Findings, JsonObject, combined, nested
from pdrsim.proofs.goals.goal import Goal
from pdrsim.proofs.proof import Proof
from pdrsim.simulation import tables
from pdrsim.simulation.tables import ProvedRouting, as_columns
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.files import in_use
from pdrsim.support.wording import counted
from pdrsim.trajectory.frames import for_summary
from pdrsim.trajectory.reader import StoredRun

COMPLETED = (
    "The proof is partly the centralised router's: the agents' flow all but fitted, so the "
    "router kept 99% of it, and placed or ruled out the rest."
)
RoutingFinder = Callable[[], ProvedRouting]


class Summary(Findings):
    """The proof's edges and paths are large, so they are fetched when they are asked for."""

    __slots__ = ("_find_routing",)
    _find_routing: RoutingFinder

    def with_routing(self, routing: ProvedRouting | RoutingFinder) -> Self:
        find = routing if callable(routing) else lambda: routing
        object.__setattr__(self, "_find_routing", find)
        return self

    def amended(self, **changes: Any) -> Self:
        """A copy with other fields. Unlike `replace`, this keeps the way to the routing."""
        return replace(self, **changes).with_routing(self.proved_routing)

    def __getstate__(self) -> tuple[dict[str, Any], RoutingFinder | None]:
        return vars(self), _portable(self._find_routing) if hasattr(self, "_find_routing") else None

    def __setstate__(self, state: tuple[dict[str, Any], RoutingFinder | None]) -> None:
        fields, find = state
        vars(self).update(fields)
        if find:
            self.with_routing(find)

    def __repr__(self) -> str:
        return f"<Result: {self._in_short()}>"

    def _in_short(self) -> str:
        answer = answer_of(self)
        name, limits = answer.quantity, answer.limits
        lower, upper = (math.inf if limits[s] is None else limits[s] for s in ("lower", "upper"))
        rounds = f" after {counted(self.rounds, 'round')} of {self.rule}" if self.rounds else ""
        return f"{self.verdict}{rounds}, {name} {lower:.4g} to {upper:.4g}"

    def proved_routing(self) -> ProvedRouting:
        if hasattr(self, "_find_routing"):
            return self._find_routing()
        if self.trajectory is None:
            raise InputError("This result has no routing. Run it again, with time for a proof.")
        return _stored_routing(self.trajectory, self)

    def as_dict(self) -> dict[str, Any]:
        return nested(vars(self), dict)

    def edge_table(self) -> dict[str, list[Any]]:
        """The columns of `export --edges`."""
        return as_columns(tables.edge_rows(self.proved_routing()))

    def path_table(self) -> dict[str, list[Any]]:
        """The columns of `export --routing`."""
        return as_columns(tables.path_rows(self.proved_routing()))

    def split_table(self) -> dict[str, list[Any]]:
        """The columns of `export --splits`."""
        return as_columns(tables.split_rows(self.proved_routing()))

    def demand_table(self) -> dict[str, list[Any]]:
        """The columns of `export --demands`."""
        return as_columns(tables.demand_rows(self.proved_routing()))


def _portable(find: RoutingFinder) -> RoutingFinder | None:
    """The way to find the routing again, if that can be pickled, or else the routing itself."""
    with suppress(pickle.PicklingError, AttributeError, TypeError):
        pickle.dumps(find, 5, buffer_callback=lambda array: None)  # No array is copied.
        return find
    try:
        found = find()
    except InputError:
        return None
    return partial(replace, replace(found, flows=list(found.flows()).copy))


def _stored_routing(path: str, summary: Summary) -> ProvedRouting:
    """The routing is read only if a table needs it, since it takes as long as a short run."""

    def read(part: Callable[[StoredRun], Any]) -> Any:
        with StoredRun(path) as stored:
            if stored.summary is not None and stored.summary["seconds"] != summary.seconds:
                raise InputError(f"{path} now holds another run. Repeat this one.")
            return part(stored)

    flows = cache(lambda: read(lambda stored: list(stored.routing())))
    return replace(read(ProvedRouting.of_file), flows=flows)


def _outline(experiment: Experiment) -> Summary:
    network, demands = experiment.problem.network, experiment.problem.demands
    return Summary(
        goal=experiment.goal.name,
        agents=JsonObject(experiment.final_algorithm.labels()),
        rule=experiment.algorithm.rule.name,
        vertices=network.vertex_count,
        edges=network.edge_count,
        demands=len(demands),
        commodities=demands.commodity_count,
    )


def summarise(
    scenario: Scenario,
    stepper: Stepper,
    proof: Proof | None,
    stopped: str,
    seconds: dict[str, float],
    **further: Any,
) -> Summary:
    backend = stepper.engine.device.name if stepper.started else stepper.backend
    events = scenario.experiment.events
    is_margin = proof is not None and proof.bottleneck is not None
    by_agents = stepper.started and (stepper.round > 0 or not scenario.is_routed) and not is_margin
    is_completed = proof is not None and proof.is_completed
    summary = replace(
        _outline(scenario.experiment),
        assumed=[*scenario.assumed, COMPLETED] if is_completed else scenario.assumed,
        stopped=stopped,
        backend=backend.replace("auto", "cpu"),
        rounds=stepper.round,
        objective=float(stepper.scalars[OBJECTIVE]) if stepper.started else None,
        delivered=float(stepper.engine.delivered) if by_agents else None,
        bounds=JsonObject(lower=0.0, upper=None),
        seconds=JsonObject(seconds),
        events=sum(event.kind != INTERVAL for event in events),
        mean_imbalance=_mean_imbalance(scenario.experiment, stepper),
    )
    if proof is not None:
        recovered = events and stopped == "verdict" and proof.verdict != "infeasible"
        bottleneck = None if proof.bottleneck is None else list(proof.bottleneck)
        summary = replace(summary, **proved(scenario.goal, proof), bottleneck=bottleneck)
        if recovered and not scenario.follows:
            summary = replace(summary, recovery_rounds=stepper.round - events[-1].round)
    return _with_names(replace(summary, **further), stepper.problem.network)


def _mean_imbalance(experiment: Experiment, stepper: Stepper) -> float | None:
    """The first half of the churn is left out, so that the start from zero does not count."""
    if not experiment.churn or not stepper.worst_imbalances:
        return None
    during = stepper.worst_imbalances[: experiment.churn.until]
    later = during[len(during) // 2 :]
    return fmean(later) / experiment.problem.largest_demand if later else None


def proved(goal: Goal, proof: Proof) -> dict[str, Any]:
    """The fields that a proof settles."""
    names, demands = proof.graph.problem.network.vertex_names, proof.graph.problem.demands
    ends = ((demands.sources[d], demands.targets[d]) for d in proof.pricing.stranded)
    return {"stranded": [[names[a], names[b]] for a, b in ends], **goal.findings(proof)}


def _with_names(summary: Summary, network: Network) -> Summary:
    overloaded, bottleneck = (
        None if edges is None else list(map(network.edge_name, edges))
        for edges in (summary.overloaded, summary.bottleneck)
    )
    return replace(summary, overloaded_names=overloaded, bottleneck_names=bottleneck)


def _last_taken(values: Array) -> float:
    taken = values[~np.isnan(values)]
    return taken[-1] if len(taken) else math.nan


def stored_summary(stored: StoredRun) -> Summary:
    """A run that was killed, or is still going, has no verdict."""
    by_router = stored.routed and stored.length == 1
    delivered = math.nan if by_router else float(stored.scalars[-1, DELIVERED])
    summary = replace(
        _outline(stored.experiment),
        stopped="running" if stored.summary is None and in_use(stored.path) else "interrupted",
        rounds=stored.length - 1,
        assumed=stored.settings["assumed"],
        objective=float(stored.scalars[-1, OBJECTIVE]),
        delivered=None if math.isnan(delivered) else delivered,
        metrics=for_summary({name: _last_taken(v) for name, v in stored.metrics.items()}),
    )
    series = stored.experiment.problem.demands.series
    if series and stored.settings["follows"] and stored.summary is None:
        summary = replace(summary, intervals=combined(stored.outcomes, len(series))["intervals"])
    summary = replace(summary, **{**stored.findings, "trajectory": str(stored.path)})
    return _with_names(summary, stored.experiment.problem.network)
