"""The classes that each kernel is compiled for, under a rule, a model and a back end."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pdrsim.agents import functions
from pdrsim.agents.agent import IncidentEdge
from pdrsim.agents.declaration import built_in_members, extended, state_members
from pdrsim.agents.edge import BuiltInEnd, Edges, UnderAnyCongestion
from pdrsim.agents.signals import ReportCopies, Signals
from pdrsim.agents.tables import Table, TabulatedHeight, table_members
from pdrsim.agents.vertex import Rows, Vertices
from pdrsim.compiler.program import Program, Target
from pdrsim.compiler.views import Viewer, members
from pdrsim.model.model import Curve
from pdrsim.rules import probe
from pdrsim.rules.dynamics import Dynamics
from pdrsim.rules.users.wrappers import WithUsersStepCompiledIn

ROOT = "root"  # It is the role of the class whose view a kernel is given.
ROOTS: dict[str, Any] = {
    "update_edges": Edges,
    "reset_edges": Edges,
    "update_vertices": Vertices,
    "probe_edges": probe.Probes,
    "send_signals": Signals,
    "tally_parts": Signals,
    "copy_edge_reports": ReportCopies,
    "copy_vertex_reports": ReportCopies,
}


class CompileOptions(NamedTuple):
    """How a back end compiles."""

    target: Target
    bindings: Mapping[Any, Any]
    by_address: bool  # It calls a user's code, and any function that is not linear, by address.
    sharing: tuple[type, ...] = ()  # The root class gets these bases too.


_programs: dict[Any, Program] = {}


def program(
    kernel: str, dynamics: Dynamics, options: CompileOptions, plain: bool = False
) -> Program:
    """A `plain` one is for Python to run, with a user's code that has not been adapted to Numba."""
    root = ROOTS[kernel]
    called = dynamics.separate_functions(root is probe.Probes)
    code = "" if options.by_address else "".join(item.variant for item in called.values())
    settings = [curve.linear for curve in (dynamics.model.height, dynamics.congestion)]
    settings += [dynamics.messages.perfect, plain]
    key = root, dynamics.classes, dynamics.precision, options.target.name, code, *settings
    if key not in _programs:
        classes = _reachable(_all_classes(root, dynamics, options, plain))
        code = code * (not issubclass(root, Signals)) + " in Python" * plain
        found = Program(classes, dynamics.precision, options.target, code, options.bindings)
        _programs[key] = found.register()
    return _programs[key]


def _all_classes(
    root: Any, dynamics: Dynamics, options: CompileOptions, plain: bool
) -> dict[str, Any]:
    vertex, model, code = dynamics.vertex_class, dynamics.model, dynamics.rule.user_code
    probing = root is probe.Probes
    told = {} if code else {piece.name: piece.kind for piece in dynamics.told}
    heard = {name: dynamics.state[f"edge/{name}"].kind for name in vertex.hears}
    listening = {"perfect_messages": dynamics.messages.perfect} if root is Edges else {}
    end = probe.END_MEMBERS if probing else state_members("vertex", told, told, writable=False)
    mixins: tuple[type, ...] = ()
    users = {}
    if code and not options.by_address and root in (Edges, Vertices):
        mixins = (WithUsersStepCompiledIn,)
        users = code.classes("vertex" if root is Vertices else "edge", plain)
    edge = _edge_class(dynamics, probing)
    congestion = functions.LinearCongestion if dynamics.congestion.linear else functions.Integrated
    return {
        ROOT: extended(root, *options.sharing),
        "vertex": extended(vertex, *mixins, **built_in_members("vertex", vertex, told)),
        "edge": extended(edge, *mixins, **built_in_members("edge", edge), **listening),
        "end": extended(BuiltInEnd, **end),
        "incident edge": extended(IncidentEdge, **state_members("edge", heard, writable=False)),
        "rows": Rows,
        "height": _function(_height_class(dynamics, probing), model.height, options),
        "congestion": _function(congestion, dynamics.congestion, options),
        "delay": _function(functions.Delay, model.delay, options),
        **{role: extended(Table, **table_members(role)) for role in ("inverse", "mean")},
        **users,
    }


def _edge_class(dynamics: Dynamics, probing: bool) -> Any:
    probe_class = probe.LinearProbe if dynamics.model.height.linear else probe.RootFindingProbe
    edge = probe_class if probing else dynamics.edge_class
    if dynamics.congestion.linear:
        return edge
    # The rule's class comes first, so that its own way to find a level still counts.
    return type(edge.__name__, (edge, UnderAnyCongestion), {})


def _height_class(dynamics: Dynamics, probing: bool) -> type:
    if dynamics.vertex_class.tabulates and not probing:
        return TabulatedHeight
    return functions.LinearHeight if dynamics.model.height.linear else functions.Height


def _function(base: type, curve: Curve, options: CompileOptions) -> Any:
    own = functions.members_for(curve.role)
    if options.by_address or not issubclass(base, functions.Called):
        return extended(base, **own)
    if curve.role == "delay" and not curve.custom:
        curve = Curve("congestion")  # Delay has the built-in one written out, and never calls this.
    own["formula"] = staticmethod(curve.formula())
    own["mean_formula"] = staticmethod(curve.formula(mean=True))
    return extended(base, functions.CompiledIn, **own)


def _reachable(classes: dict[str, Any]) -> dict[str, Any]:
    """Only these classes count, so that a kernel serves all runs that differ in the others."""
    roles = [ROOT]
    for role in roles:  # The list grows as the search goes on.
        viewers = (item for item in members(classes[role]).values() if isinstance(item, Viewer))
        roles += dict.fromkeys(viewer.role for viewer in viewers if viewer.role not in roles)
    return {role: classes[role] for role in roles}
