"""What our own agents can see and do beyond what a user's can."""

from typing import ClassVar

from pdrsim.agents.agent import AgentView
from pdrsim.agents.clock import from_clock
from pdrsim.compiler.views import INT, Setting
from pdrsim.support.precision import Real


class BuiltIn(AgentView):
    _checked = False
    _width = Setting(INT)  # A row may end with idle commodities, which fill its last cache line.
    # A restart sets all state to 0, apart from the state of these names.
    lasting: ClassVar[tuple[str, ...]] = ()

    streak = from_clock("streak")
    per_unit = Setting()  # One over a typical flow. It keeps products of flows in range.
    negligible = Setting()  # A smaller flow is dropped, because denormal numbers stall a CPU.
    epsilon = Setting()  # The precision's relative rounding error.
    tolerance = Setting()  # A search for a root ends at this share of its first error.

    # It counts this process's vertices and its copies of other processes' vertices.
    _vertex_rows = Setting(INT)
    _history = Setting(INT, "messages.history")

    def above(self, value: Real, level: Real) -> Real:
        """Return max(0, value − level), or 0 if that is negligible."""
        rest = value - level
        return rest if rest > self.negligible else 0.0

    def positive(self, value: Real) -> Real:
        """max(0, value). Without the inner maximum, a loop gets masked stores, which are slow."""
        return self.above(max(value, 0.0), 0.0)
