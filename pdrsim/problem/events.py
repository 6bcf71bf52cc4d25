"""Changes to the network or the demands in the middle of a run."""

from collections.abc import Iterable
from dataclasses import dataclass

from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem

EVENT_KINDS = ("fail", "restore", "capacity", "scale")


@dataclass(frozen=True)
class Event:
    """Acts after the frame of its round."""

    round: int
    kind: str
    edges: tuple[int, ...] = ()
    value: float = 0.0

    def apply(self, problem: Problem) -> Problem:
        if self.kind == "scale":
            return problem.scaled(self.value)
        if self.kind == "capacity":
            return problem.with_capacity(list(self.edges), self.value)
        return problem.with_failed(list(self.edges), self.kind == "fail")

    def describe(self, network: Network) -> str:
        if self.kind == "scale":
            return f"demands × {self.value:g}"
        link = network.edge_name(self.edges[0], both_ways=len(self.edges) > 1)
        what = {"fail": "fails", "restore": "is restored", "capacity": f"is set to {self.value:g}"}
        return f"{link} {what[self.kind]}"


def problem_at(problem: Problem, events: Iterable[Event], round: int) -> Problem:
    """The problem as the frame of `round` sees it."""
    for event in events:
        if event.round < round:
            problem = event.apply(problem)
    return problem
