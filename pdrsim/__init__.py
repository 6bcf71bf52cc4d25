"""Multicommodity flow as a society of local agents, with proved verdicts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pdrsim.support.errors import InputError, PdrsimWarning, RunError
from pdrsim.version import VERSION as __version__

if TYPE_CHECKING:
    from pdrsim.agents.agent import Edge, Link, Port, Vertex
    from pdrsim.agents.declaration import Array, Row, Scratch, parameter, state
    from pdrsim.planning.margin import margin
    from pdrsim.planning.sweep import sweep
    from pdrsim.planning.upgrades.study import upgrade
    from pdrsim.rules.rule import Conditions, Rule
    from pdrsim.simulation.interactive import Simulation
    from pdrsim.simulation.run import run
    from pdrsim.views.figures.plot import plot
    from pdrsim.views.trajectory import open

_HOMES = {
    **dict.fromkeys(("Edge", "Link", "Port", "Vertex"), "agents.agent"),
    **dict.fromkeys(("Array", "Row", "Scratch", "parameter", "state"), "agents.declaration"),
    **dict.fromkeys(("Conditions", "Rule"), "rules.rule"),
    "Simulation": "simulation.interactive",
    "open": "views.trajectory",
    "plot": "views.figures.plot",
    "run": "simulation.run",
    "margin": "planning.margin",
    "sweep": "planning.sweep",
    "upgrade": "planning.upgrades.study",
}
__all__ = ["InputError", "PdrsimWarning", "RunError", "__version__"]
__all__ += ["Conditions", "Edge", "Link", "Port", "Rule", "Vertex"]
__all__ += ["Array", "Row", "Scratch", "parameter", "state"]
__all__ += ["Simulation", "margin", "open", "plot", "run", "sweep", "upgrade"]


def __getattr__(name: str) -> Any:
    """Numba and HDF5 are imported on first use, so that --help is instant."""
    if name not in _HOMES:
        raise AttributeError(f"module 'pdrsim' has no attribute {name!r}")
    return getattr(import_module(f"pdrsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
