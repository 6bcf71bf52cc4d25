"""The interface of every goal. How the router pursues one is in planning/router/goals.py."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from pdrsim.agents.model.model import Curve, Model
from pdrsim.engine.engine import Engine
from pdrsim.problem.problem import Problem, reachable_amounts
from pdrsim.proofs import verify
from pdrsim.proofs.goals.findings import Answer, Findings
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.support.arrays import Array


class StoredProof(NamedTuple):
    """A routing that has been checked against the demands, and the prices beside it."""

    problem: Problem
    load: Array
    worst: float  # The highest utilisation, which is infinite unless all the traffic is carried.
    prices: Array
    carried: Array  # By demand.


@dataclass(frozen=True)
class Goal(ABC):
    """The catalogue holds each with its usual gap, and a scenario fills in its own settings."""

    gap: float | None = None
    slack: float = 0.0
    delay: Curve = field(default_factory=lambda: Model().delay)
    gap_is_given: bool = False  # Otherwise the router may aim closer.
    delivered: float = 0.0  # This share is `stop.delivered`.

    name: ClassVar[str]
    agents_goal: ClassVar[str]  # A rule lists the agents that pursue this goal under this name.
    reads: ClassVar[tuple[str, ...]]  # Of "functions", "costs", "delay" and "values".
    limits_load: ClassVar[bool] = True  # Otherwise an overload is no fault.
    optimises: ClassVar[bool] = False  # Otherwise its answer is the margin.
    carries_part: ClassVar[bool] = False  # Otherwise a routing meets every demand that has a path.
    awaits_delivery: ClassVar[bool] = False  # No routing is sought before `delivered` is reached.
    attempt: ClassVar[str] = "repair"  # The schedule of proofs knows their cost by this name.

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
        """Each fault's message, and True if it is absent. No code is shared with the prover."""

    @abstractmethod
    def answer(self, found: Findings) -> Answer:
        """The answer gives the words, the columns and the ranking of what was found."""

    def checked(
        self, problem: Problem, flows: Callable[[], Iterable[tuple[Array, Array]]], prices: Array
    ) -> StoredProof:
        """Raises ValueError unless the origins' flows deliver all that this goal must carry."""
        if self.carries_part:
            carried = verify.delivered(problem, flows())
        else:
            carried = reachable_amounts(problem)
        load = verify.routed_load(problem, flows(), carried)
        is_whole = (carried >= problem.amounts).all()
        worst = verify.worst_utilisation(problem, load) if is_whole else math.inf
        return StoredProof(problem, load, worst, prices, carried)

    def charges(self, found: Findings, costs: Array, prices: Array) -> tuple[Array, Array]:
        """From a proof's prices, what a unit of traffic pays on each edge, and each edge's toll."""
        return costs, prices
