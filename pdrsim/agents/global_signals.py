"""What a built-in rule may see beyond its neighbours. docs/method.md lists these signals."""

from typing import Any

from pdrsim.agents.agent import INDEX, AgentView
from pdrsim.agents.clock import from_clock
from pdrsim.agents.lanes import together
from pdrsim.compiler.views import Number, Numbers, Viewer
from pdrsim.support.arrays import Array


class Tuned(AgentView):
    weight = from_clock("weight")
    headroom_factor = from_clock("headroom")


class Sized(AgentView):
    sizes = Numbers(None)  # Each commodity's total demand, divided by the mean.


class Voting(AgentView):
    # All agents restart when the edges' votes add up to more than 0.
    vote = Number(INDEX, key="edge.vote", writable=True)


class Tabulated(AgentView):
    """A vertex whose height is looked up in tables, whose range follows the largest demand."""

    _tables = Viewer("height")

    @property
    def negligible_height(self) -> Any:
        return self._tables(self._worker, self._index).inverse.negligible

    @together
    def look_up_inverse(
        self, heights: Array, factor: Any, intercepts: Array, slopes: Array
    ) -> None:
        """Near each height × factor, |imbalance| = intercept + slope × |height|."""
        self._tables(self._worker, self._index).inverse.look_up(
            heights, factor, (intercepts, slopes)
        )
