"""The classes that each kernel is compiled for, under a rule, a model and a back end."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pdrsim.agents import functions
from pdrsim.agents.agent import IncidentEdge
from pdrsim.agents.declaration import built_in_members, extended, state_members
from pdrsim.agents.edge import BuiltInEnd, Edges, UnderAnyCongestion
from pdrsim.agents.signals import Signals
from pdrsim.agents.tables import Table, TabulatedHeight, table_members
from pdrsim.agents.vertex import Rows, Vertices
from pdrsim.compiler.program import Program, Target
from pdrsim.compiler.views import Viewer, members
from pdrsim.model.model import Curve
from pdrsim.rules import probe
from pdrsim.rules.dynamics import Dynamics
from pdrsim.rules.users.hosts import WithUsersStepCompiledIn

ROOT = "root"  # It is the role of the class whose view a kernel is given.
ROOTS: dict[str, Any] = {
    "update_edges": Edges,
    "reset_edges": Edges,
    "update_vertices": Vertices,
    "probe_edges": probe.Probes,
    "send_signals": Signals,
    "tally_parts": Signals,
}


class Flavour(NamedTuple):
    """How a back end compiles."""

    target: Target
    bindings: Mapping[Any, Any]
    by_address: bool  # It calls a user's code, and any function that is not linear, by address.
    sharing: tuple[type, ...] = ()  # The root class gets these bases too.


_programs: dict[Any, Program] = {}


def program(kernel: str, dynamics: Dynamics, flavour: Flavour, plain: bool = False) -> Program:
    """A `plain` one is for Python to run, with a user's code that has not been adapted to Numba."""
    root = ROOTS[kernel]
    called = dynamics.separate_functions(root is probe.Probes)
    code = "" if flavour.by_address else "".join(item.variant for item in called.values())
    settings = [curve.linear for curve in (dynamics.model.height, dynamics.congestion)]
    settings += [dynamics.messages.perfect, plain]
    key = root, dynamics.classes, dynamics.precision, flavour.target.name, code, *settings
    if key not in _programs:
        classes = _reachable(_all_classes(root, dynamics, flavour, plain))
        code = code * (root is not Signals) + " in Python" * plain
        found = Program(classes, dynamics.precision, flavour.target, code, flavour.bindings)
        _programs[key] = found.register()
    return _programs[key]


def _all_classes(root: Any, dynamics: Dynamics, flavour: Flavour, plain: bool) -> dict[str, Any]:
    (vertex, edge), model = dynamics.classes, dynamics.model
    side = "vertex" if root is Vertices else "edge"
    told = {} if dynamics.rule.user_code else {piece.name: piece.kind for piece in dynamics.told}
    listening = {"perfect_messages": dynamics.messages.perfect} if root is Edges else {}
    end = state_members("vertex", told, told, writable=False)
    height = functions.LinearHeight if model.height.linear else functions.Height
    if root is probe.Probes:
        edge = probe.LinearProbe if model.height.linear else probe.RootFindingProbe
        end = dict(probe.END_MEMBERS)
    elif vertex.tabulates:
        height = TabulatedHeight
    linear, hosting, users = dynamics.congestion.linear, (), {}
    if (code := dynamics.rule.user_code) and not flavour.by_address and root in (Edges, Vertices):
        hosting, users = (WithUsersStepCompiledIn,), code.classes(side, plain)  # type: ignore[assignment]
    congestion = functions.LinearCongestion if linear else functions.Integrated
    congested = extended(edge) if linear else type(edge.__name__, (edge, UnderAnyCongestion), {})
    return {
        ROOT: extended(root, *flavour.sharing, **listening),
        "vertex": extended(vertex, *hosting, **built_in_members("vertex", vertex, told)),
        "edge": extended(congested, *hosting, **built_in_members("edge", edge), **listening),
        "end": extended(BuiltInEnd, **end),
        "incident edge": IncidentEdge,
        "rows": Rows,
        "height": _function(height, model.height, flavour),
        "congestion": _function(congestion, dynamics.congestion, flavour),
        "delay": _function(functions.Delay, model.delay, flavour),
        **{role: extended(Table, **table_members(role)) for role in ("inverse", "mean")},
        **users,
    }


def _function(base: type, curve: Curve, flavour: Flavour) -> Any:
    own = functions.members_for(curve.role)
    if flavour.by_address or not issubclass(base, functions.Called):
        return extended(base, **own)
    if curve.role == "delay" and not curve.custom:  # Delay has the built-in one written out.
        curve = Curve("congestion")
    own["formula"] = staticmethod(curve.formula())
    own["mean_formula"] = staticmethod(curve.formula(mean=True))
    return extended(base, functions.CompiledIn, **own)


def _reachable(classes: dict[str, Any]) -> dict[str, Any]:
    """Only these classes count, so that a kernel serves all runs that differ in the others."""
    roles = [ROOT]
    for role in roles:
        viewers = (item for item in members(classes[role]).values() if isinstance(item, Viewer))
        roles += dict.fromkeys(viewer.role for viewer in viewers if viewer.role not in roles)
    return {role: classes[role] for role in roles}
