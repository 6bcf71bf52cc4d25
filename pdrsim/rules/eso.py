"""Exact subproblem optimisation: in each round (Algorithm 1), each edge takes its best step."""

import pdrsim


class HeightVertex(pdrsim.Vertex):
    """The vertex decides nothing. Its edges read its height, which is imbalance over degree."""


class ExactEdge(pdrsim.Edge):
    """The edge moves the flow that would level its ends, less a level (Algorithm 2)."""

    def step(self) -> None:
        step_size = 1.0 / self.stiffness  # In the paper it is a half.
        for k in self.commodities:
            self.flow[k] += step_size * (self.tail.height[k] - self.head.height[k])
        self.share_capacity()


rule = pdrsim.Rule(vertex=HeightVertex, edge=ExactEdge, steps_at_events=True)
