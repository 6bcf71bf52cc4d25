"""Exact subproblem optimisation: in each round (Algorithm 1), each edge takes its best step."""

from pdrsim.agents.agent import Row
from pdrsim.agents.edge import BuiltInEdge
from pdrsim.agents.vertex import BuiltInVertex
from pdrsim.rules.any_height import ImbalanceVertex, RootFindingEdge
from pdrsim.rules.definition import FIT, Agents, Definition, Explanation
from pdrsim.support.precision import reciprocal


class HeightVertex(BuiltInVertex):
    """The vertex tells its edges its height, which in the paper is imbalance over degree."""

    height: Row
    tells = ("height",)
    follows_from_flow = True  # It remembers nothing.

    def step(self) -> None:
        for k in self.commodities:
            self.height[k] = self.height_function.at(self.imbalance[k])


class ExactEdge(BuiltInEdge):
    """The edge moves the flow that would level its ends, less a level (Algorithm 2)."""

    def step(self) -> None:
        step_size = reciprocal(self.stiffness)  # In the paper it is a half.
        for k in self.commodities:
            self.flow[k] += step_size * (self.tail.height[k] - self.head.height[k])
        self.share_capacity()


EXACT = Explanation(
    "An edge moves the flow that would level its two ends, less what its congestion holds back.",
    reach=lambda values: 1 / values["gains"] if "gains" in values else None,
)
ANY_HEIGHT = ImbalanceVertex, RootFindingEdge
RULE = Definition(
    "eso",
    version=1,
    agents={FIT: Agents(HeightVertex, ExactEdge, EXACT, ANY_HEIGHT)},
    diverges=lambda values, messages: messages.staleness > 2.5,  # This limit was measured.
)
