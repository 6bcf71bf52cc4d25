"""What a run found, in the fields of the JSON summary."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from pdrsim.agents.signals import OBJECTIVE
from pdrsim.problem.network import Network
from pdrsim.proofs.proof import Proof
from pdrsim.scenario.settings import Experiment
from pdrsim.simulation.stepper import Stepper
from pdrsim.simulation.tables import Evidence, as_columns, edge_rows, path_rows
from pdrsim.support.errors import InputError
from pdrsim.support.files import in_use
from pdrsim.trajectory.reader import StoredRun


class Numbers(dict[str, Any]):
    """A JSON object whose fields are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Tables:
    """The proof's edges and paths. They are large, so they are fetched when they are asked for."""

    __slots__ = ("_evidence",)
    _evidence: Callable[[], Evidence]

    def with_evidence(self, evidence: Evidence | Callable[[], Evidence]) -> Self:
        object.__setattr__(self, "_evidence", evidence if callable(evidence) else lambda: evidence)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def _fetch(self) -> Evidence:
        if hasattr(self, "_evidence"):
            return self._evidence()
        if (path := getattr(self, "trajectory", None)) is None:
            raise InputError("This result has no routing. Run it again, with time for a proof.")
        return stored_evidence(path, self)

    def edge_table(self) -> dict[str, list[Any]]:
        """The columns of `export --edges`."""
        return as_columns(edge_rows(self._fetch()))

    def path_table(self) -> dict[str, list[Any]]:
        """The columns of `export --routing`."""
        return as_columns(path_rows(self._fetch()))


def stored_evidence(path: str, summary: Any) -> Evidence:
    with StoredRun(path) as stored:
        if stored.summary is not None and stored.summary["seconds"] != summary.seconds:
            raise InputError(f"{path} now holds another run. Repeat this one.")
        evidence = Evidence.of_file(stored)
        routing = list(evidence.routing())
    return replace(evidence, routing=lambda: routing)


@dataclass(frozen=True)
class Summary(Tables):
    """None stands for what is unknown, and for a bound that is infinite."""

    verdict: str = "undecided"
    stopped: str | None = None
    backend: str | None = None
    rounds: int = 0
    objective: float | None = None
    vertices: int | None = None
    edges: int | None = None
    demands: int | None = None
    commodities: int | None = None
    trajectory: str | None = None
    overloaded: list[int] | None = None
    bottleneck: list[int] | None = None
    stranded: list[list[str]] | None = None
    recovery_rounds: int | None = None
    bounds: Numbers = field(default_factory=lambda: Numbers(lower=None, upper=None))
    seconds: Numbers | None = None
    rule: str | None = None
    cost: Numbers | None = None
    gap: float | None = None
    mean_cost: float | None = None
    overloaded_names: list[str] | None = None
    bottleneck_names: list[str] | None = None

    def as_dict(self) -> dict[str, Any]:
        return {key: dict(v) if isinstance(v, Numbers) else v for key, v in vars(self).items()}


def _outline(experiment: Experiment) -> Summary:
    network, demands = experiment.problem.network, experiment.problem.demands
    return Summary(
        rule=experiment.dynamics.rule.name,
        vertices=network.vertex_count,
        edges=network.edge_count,
        demands=len(demands),
        commodities=demands.commodity_count,
    )


def summarise(
    stepper: Stepper, proof: Proof | None, stopped: str, seconds: dict[str, float]
) -> Summary:
    problem, events = stepper.problem, stepper.experiment.events
    summary = replace(
        _outline(stepper.experiment),
        stopped=stopped,
        backend=stepper.engine.device.name
        if stepper.started
        else stepper.backend.replace("auto", "cpu"),
        rounds=stepper.round,
        objective=float(stepper.scalars[OBJECTIVE]) if stepper.started else None,
        bounds=Numbers(lower=0.0, upper=None),
        seconds=Numbers(seconds),
    )
    if proof is None:
        return summary
    names, demands = problem.network.vertex_names, problem.demands
    recovered = events and stopped == "verdict" and proof.verdict != "infeasible"
    lower, upper = (bound if math.isfinite(bound) else None for bound in (proof.lower, proof.upper))
    if costing := proof.costing:
        most = costing.upper if math.isfinite(costing.upper) else None
        cost = Numbers(lower=costing.lower, upper=most)
        summary = replace(
            summary,
            cost=cost,
            gap=None if most is None else costing.gap,
            mean_cost=None
            if most is None
            else costing.routed / (float(proof.graph.problem.amounts.sum()) or 1),
        )
    if proof.of_equilibrium:
        lower = upper = None
    summary = replace(
        summary,
        verdict=proof.verdict,
        overloaded=proof.overloaded,
        bottleneck=None if proof.bottleneck is None else list(proof.bottleneck),
        stranded=[
            [names[demands.sources[d]], names[demands.targets[d]]] for d in proof.pricing.stranded
        ],
        recovery_rounds=stepper.round - events[-1].round if recovered else None,
        bounds=Numbers(lower=lower, upper=upper),
    )
    return _with_names(summary, problem.network)


def _with_names(summary: Summary, network: Network) -> Summary:
    overloaded, bottleneck = (
        None if edges is None else list(map(network.edge_name, edges))
        for edges in (summary.overloaded, summary.bottleneck)
    )
    return replace(summary, overloaded_names=overloaded, bottleneck_names=bottleneck)


def stored_summary(stored: StoredRun) -> Summary:
    """A run that was killed, or is still going, has no verdict."""
    summary = replace(
        _outline(stored.experiment),
        stopped="running" if stored.summary is None and in_use(stored.path) else "interrupted",
        rounds=stored.length - 1,
        objective=float(stored.scalars[-1, OBJECTIVE]),
    )
    known = {item.name for item in fields(Summary)}
    given = {key: value for key, value in (stored.summary or {}).items() if key in known}
    given = {
        key: Numbers(value) if isinstance(value, dict) else value for key, value in given.items()
    }
    summary = replace(summary, **{**given, "trajectory": str(stored.path)})
    return _with_names(summary, stored.experiment.problem.network)
