"""What a goal must say. No other code knows one goal from another."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

from pdrsim.engine.engine import Engine
from pdrsim.model.model import Curve, Model
from pdrsim.problem.problem import Problem
from pdrsim.problem.reach import reachable_amounts
from pdrsim.proofs import verify
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.router.job import Job
from pdrsim.support.arrays import Array


class Numbers(dict[str, Any]):
    """A JSON object whose fields are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


@dataclass(frozen=True)
class Findings:
    """The fields of the JSON summary. None stands for what is unknown, or an infinite bound."""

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
    goal: str = "fit"
    agents: Numbers | None = None  # Their rule and functions in words, with the parameters.
    carried: Numbers | None = None
    asked: float | None = None  # The value of all demands, beside what is carried.
    interval: str | None = None  # The one of a series that this is about, or else its worst.
    intervals: list[Numbers] | None = None
    ecmp_margin: float | None = None
    shortest: list[Numbers] | None = None  # The demands that go shortest of what they ask.
    # This is the worst imbalance over the largest demand, as a mean over the churn's second half.
    mean_imbalance: float | None = None
    events: int = 0  # It counts those of churn too, but not the beginnings of intervals.
    assumed: list[str] = field(default_factory=list)  # Guesses and defaults that it rests on.

    @classmethod
    def fields_in(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Those of its fields that a JSON object has."""
        known = {item.name for item in fields(cls)}
        return {key: nested(value, Numbers) for key, value in stored.items() if key in known}


def nested(value: Any, kind: type[dict[str, Any]]) -> Any:
    """A copy in which every JSON object is of this kind."""
    if isinstance(value, dict):
        return kind({key: nested(item, kind) for key, item in value.items()})
    objects = isinstance(value, list) and value and isinstance(value[0], dict)
    return [nested(item, kind) for item in value] if objects else value


class StoredProof(NamedTuple):
    """A routing that has been checked against the demands, and the prices beside it."""

    problem: Problem
    load: Array
    worst: float  # Utilisation. It is infinite unless all the traffic is carried.
    prices: Array
    carried: Array  # By demand.


@dataclass(frozen=True)
class Goal(ABC):
    """The catalogue holds each with its usual gap, and a scenario fills in its own settings."""

    gap: float | None = None
    slack: float = 0.0
    delay: Curve = field(default_factory=lambda: Model().delay)

    name: ClassVar[str]
    pursuit: ClassVar[str]  # A rule lists the agents that pursue this goal under this name.
    reads: ClassVar[tuple[str, ...]]  # Of "functions", "costs", "delay" and "values".
    limits_load: ClassVar[bool] = True  # Otherwise an overload is no fault.
    optimises: ClassVar[bool] = False  # Otherwise its answer is the margin.
    carries_part: ClassVar[bool] = False  # Otherwise a routing meets every demand that has a path.
    attempt: ClassVar[str] = "repair"  # It is the kind of its proofs, as proofs/schedule.py has it.
    measure: ClassVar[str] = "cost"  # What a unit of traffic pays on an edge.

    @abstractmethod
    def route(self, job: Job) -> str | None:
        """Have the centralised router pursue it. Returns why that had to stop early, if it did."""

    @abstractmethod
    def prove(self, prover: Prover, engine: Engine, since: int | None = None) -> Proof | None:
        """The best that the agents' flow proves.

        During a run, `since` counts the rounds after the last event. Then only a proof that
        reaches the goal is of use, and None says that there is none yet.
        """

    @abstractmethod
    def is_reached(self, proof: Proof) -> bool:
        """Whether nothing is left to find."""

    @abstractmethod
    def findings(self, proof: Proof) -> dict[str, Any]:
        """The fields of `Findings` that a proof settles."""

    @abstractmethod
    def claims(self, found: Findings, proof: StoredProof) -> dict[str, bool]:
        """Each possible fault, and whether it is absent. It uses nothing that found the proof."""

    @abstractmethod
    def answer(self, found: Findings) -> str:
        """What follows the verdict in a headline."""

    @abstractmethod
    def details(self, found: Findings) -> dict[str, str]:
        """Further lines of a summary, by their labels."""

    def checked(
        self, problem: Problem, flows: Callable[[], Iterable[tuple[Array, Array]]], prices: Array
    ) -> StoredProof:
        """Raises ValueError unless the origins' flows deliver all that this goal must carry."""
        if self.carries_part:
            carried = verify.delivered(problem, flows())
        else:
            carried = reachable_amounts(problem)
        load = verify.routed_load(problem, flows(), carried)
        worst = (
            math.inf
            if (carried < problem.amounts).any()
            else verify.worst_utilisation(problem, load)
        )
        return StoredProof(problem, load, worst, prices, carried)

    def charges(self, found: Findings, costs: Array, prices: Array) -> tuple[Array, Array]:
        """From a proof's prices, what a unit of traffic pays on each edge, and each edge's toll."""
        return costs, prices
