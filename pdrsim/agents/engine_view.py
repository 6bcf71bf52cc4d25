"""What all of the engine's own views of an agent have."""

from pdrsim.agents.agent import AgentView
from pdrsim.compiler.views import INT, Setting
from pdrsim.support.precision import Real


class EngineView(AgentView):
    _width = Setting(INT)  # A row may end with idle commodities, which fill its last cache line.

    per_unit = Setting()  # One over a typical flow keeps products of flows in range.
    negligible = Setting()  # A smaller flow is dropped, because denormal numbers stall a CPU.
    epsilon = Setting()  # The precision's relative rounding error.

    def above(self, value: Real, level: Real) -> Real:
        """Return max(0, value − level), or 0 if that is negligible."""
        rest = value - level
        return rest if rest > self.negligible else 0.0
