"""The classes that each kernel is compiled for, under a rule, a model and a back end."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any, NamedTuple

from pdrsim.agents import functions, stepping
from pdrsim.agents.agent import (
    INDEX,
    WORKER,
    Direction,
    EdgeWithPort,
    End,
    EndWithPort,
    IncidentEdge,
    Link,
    Port,
    TwoWays,
    Vertex,
)
from pdrsim.agents.declaration import KINDS, Piece, extended, scratch_members, state_member
from pdrsim.agents.edge import EdgeRunner, Edges
from pdrsim.agents.messages import TAIL
from pdrsim.agents.model import calling
from pdrsim.agents.model.model import Curve
from pdrsim.agents.signals import ReportCopies, Signals
from pdrsim.agents.stepping import AGENT
from pdrsim.agents.tables import Table, TabulatedHeight, table_members
from pdrsim.agents.vertex import Rows, VertexRunner, Vertices
from pdrsim.compiler.loops.analysis import Plan, plan_of
from pdrsim.compiler.loops.rewriting import SPARE_ROW, rewrites
from pdrsim.compiler.origin import ORIGIN
from pdrsim.compiler.program import Program, Target, function_of
from pdrsim.compiler.user_code.separate import Separate
from pdrsim.compiler.views import INT, Commodities, Number, Scratch, Setting, Viewer, members
from pdrsim.rules import probe
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.catalogue import ESO
from pdrsim.rules.outline import ALWAYS_AT_HAND, Outline
from pdrsim.rules.users.classes import DECLARE_STATE
from pdrsim.rules.users.code import UsersCode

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

SIDE_OF = {"update_edges": "edge", "update_vertices": "vertex"}  # These kernels run a rule's steps.
# A rule's class has these views only if its code needs them, so that it compiles for fewer runs.
OPTIONAL_VIEWS = ("_height_function", "_sharing")


class CompileOptions(NamedTuple):
    """How a back end compiles."""

    target: Target
    bindings: Mapping[Any, Any]
    by_address: bool  # It calls a user's code, and any function that is not linear, by address.
    root_bases: tuple[type, ...] = ()  # The root class gets these bases too.
    has_lanes: bool = False  # Several threads share each agent.


_programs: dict[Any, Program] = {}


def program(
    kernel: str, algorithm: Algorithm, options: CompileOptions, plain: bool = False
) -> Program:
    """A `plain` one is for Python to run, with a user's code as it was written."""
    root = ROOTS[kernel]
    side = "edge" if root is Edges else SIDE_OF.get(kernel, "")
    curves = called_curves(algorithm, probing=root is probe.Probes)
    code = (
        []
        if options.by_address or issubclass(root, Signals)
        else [c.variant for c in curves.values()]
    )
    outline, users = algorithm.outline, algorithm.rule.user_code
    if users and side and not options.by_address:
        code.append(users.variants[side])
    settings = [curve.linear for curve in (algorithm.model.height, algorithm.congestion)]
    settings += [algorithm.messages.perfect, outline.two_way, plain]
    key = (
        root,
        None if users else outline,
        algorithm.precision,
        options.target.name,
        *code,
        *settings,
    )
    if key not in _programs:
        classes = _function_classes(algorithm, options, probing=root is probe.Probes)
        classes[ROOT] = extended(root, *options.root_bases)
        if root is probe.Probes:
            outline, side = _exact_rule(algorithm), "edge"
            classes |= _probe_classes(algorithm, outline)
        elif side:
            classes |= _runner_classes(algorithm, side, options, plain)
        _programs[key] = _program(
            ROOT, classes, outline, side, algorithm, options, "".join(code), plain
        )
    return _programs[key]


def step_program(side: str, algorithm: Algorithm, options: CompileOptions, plain: bool) -> Program:
    """A user's class alone, with what it sees."""
    users = algorithm.rule.user_code
    assert users
    classes = _function_classes(algorithm, options, False) | _rule_classes(users, side, plain)
    classes["sharing"] = _sharing_class(algorithm)
    # A plain program is not registered, because errors need the lines of this very code.
    return _program(AGENT, classes, users, side, algorithm, options, users.variants[side], plain)


def _program(
    root: str,
    classes: dict[str, Any],
    outline: Outline,
    side: str,
    algorithm: Algorithm,
    options: CompileOptions,
    code: str,
    plain: bool,
) -> Program:
    classes, changes = _reachable(root, classes), dict
    runs_as_written = plain and isinstance(outline, UsersCode)
    if AGENT in classes and not runs_as_written and (plan := plan_for(outline, side)):
        changes = cache(partial(rewrites, plan, options.has_lanes))  # type: ignore[assignment]
    found = Program(classes, algorithm.precision, options.target, code, options.bindings, changes)
    return found if plain else found.register()


def called_curves(algorithm: Algorithm, probing: bool) -> dict[str, Separate]:
    """Return, by role, the functions that are not written out in the kernels."""
    model = algorithm.model
    curves = [curve for curve in model.curves if not curve.linear]
    curves += [model.delay] if model.delay.custom else []
    found = {curve.role: calling.separate(curve) for curve in curves}
    if algorithm.agents.tabulates and not probing:  # Only the residual needs the height itself.
        found.pop("height", None)
    return found


def plan_for(outline: Outline, side: str) -> Plan | None:
    """How a side's loops are shared among lanes, if they can be."""
    if side not in outline.plans:
        rows = {
            "flow",
            "sizes",
            "asked",
            "supply",
            *ALWAYS_AT_HAND,
            *outline.sides[side]["scratch"],
        }
        rows |= {_name_in_step(piece) for piece in outline.pieces if piece.is_row}
        outline.plans[side] = plan_of(outline.agent_class(side, plain=False), rows)
    return outline.plans[side]


def ends_shared(outline: Outline) -> bool:
    return bool((plan := plan_for(outline, "edge")) and plan.ends_shared)


def vertex_settings(outline: Outline) -> dict[str, bool]:
    return {
        "tells_height": outline.mentions("edge", "height"),
        "tells_imbalance": outline.mentions("edge", "imbalance"),
        "reads_height": outline.mentions("vertex", "height"),
        "reads_asked": outline.mentions("vertex", "asked") or outline.mentions("vertex", "supply"),
        "sets_supply": outline.sets_supply,
        "has_ports": bool(outline.port),
    }


def _runner_classes(
    algorithm: Algorithm, side: str, options: CompileOptions, plain: bool
) -> dict[str, Any]:
    """A built-in rule's runner has as constants what a user's reads from its header."""
    outline, alternating = algorithm.outline, algorithm.agents.alternating
    own: dict[str, Any] = {}
    if not algorithm.rule.user_code:
        caller: type = stepping.BuiltInStep
        own |= vertex_settings(outline) if side == "vertex" else {"ends_shared": True}
        assert ends_shared(outline), "A built-in edge must end by sharing its capacity."
    else:
        caller = stepping.UsersStepByAddress if options.by_address else stepping.UsersStepCompiledIn
    classes = {} if caller is stepping.UsersStepByAddress else _rule_classes(outline, side, plain)
    if side == "vertex":
        return classes | {"vertex": extended(VertexRunner, caller, **own), "rows": Rows}
    own |= {"two_way": outline.two_way, "perfect_messages": algorithm.messages.perfect}
    if alternating:
        own |= {"alternates": True, "last_flow": Commodities(INDEX, key=f"edge/{alternating}")}
    edge = extended(EdgeRunner, caller, **own)
    return classes | {"edge": edge, "sharing": _sharing_class(algorithm), "rows": Rows}


def _sharing_class(algorithm: Algorithm) -> Any:
    distrusts_step = bool(algorithm.rule.user_code)
    return extended(
        algorithm.agents.sharing, two_way=algorithm.outline.two_way, distrusts_step=distrusts_step
    )


def _rule_classes(outline: Outline, side: str, plain: bool) -> dict[str, Any]:
    """The rule's class with members for its state, and the classes of what it sees."""
    agent, is_vertex = outline.agent_class(side, plain), side == "vertex"
    common: dict[str, Any] = {"_width": Setting(INT, "width")}  # Our rules also step idle columns.
    if isinstance(outline, UsersCode):
        common = {"_is_users": True, "_has_python_floats": outline.is_strict}
    needed = _names_needed(outline, side)
    unused = {name: None for name in OPTIONAL_VIEWS if name not in needed}

    def seen(other: str, writable: bool = False) -> dict[str, Any]:
        pieces = (piece for piece in outline.pieces if piece.side == other and not piece.is_port)
        if other == "vertex" and not is_vertex:
            pieces = (piece for piece in pieces if piece.told)
        found = {piece.name: state_member(piece, writable and piece.shown) for piece in pieces}
        return common | unused | _parameter_members(outline, other) | found

    own = seen(side, writable=True) | scratch_members(outline.sides[side]["scratch"])
    plan = None if plain and isinstance(outline, UsersCode) else plan_for(outline, side)
    spare = map(SPARE_ROW.format, range(plan.spare_rows if plan else 0))
    own |= {name: Scratch(WORKER, writable=True) for name in spare}
    constants = (name for base in agent.__mro__ if hasattr(base, ORIGIN) for name in vars(base))
    own |= {
        "_parameters": (*outline.sides[side]["attributes"], *constants),
        "_advice": DECLARE_STATE,
    }
    classes = {
        AGENT: extended(agent, **own),
        "direction": extended(Direction, **seen("edge", not is_vertex)),
    }
    ports = [piece for piece in outline.pieces if piece.end == TAIL]
    in_port = {_name_in_step(piece): state_member(piece, is_vertex) for piece in ports}
    classes["port"] = extended(Port, **common, **in_port)
    if is_vertex:
        ways = [TwoWays] if outline.two_way else []
        ways += [EdgeWithPort] if ports else []  # type: ignore[list-item]
        return classes | {"incident edge": extended(IncidentEdge, *ways, **seen("edge"))}
    offers = (*outline.sides["vertex"]["state"], *ALWAYS_AT_HAND)
    more = [EndWithPort] if ports else []
    return classes | {"end": extended(End, *more, **seen("vertex"), _offers=offers)}


def _name_in_step(piece: Piece) -> str:
    return piece.name.partition("_")[2] if piece.is_port else piece.name


def _parameter_members(outline: Outline, side: str) -> dict[str, Any]:
    """A user's parameters may differ by agent. A built-in rule's stand in the header itself."""
    kinds, names = outline.sides[side]["kinds"], outline.sides[side]["attributes"].items()
    if isinstance(outline, UsersCode):
        return {
            a: Number(INDEX, KINDS[kinds[n]], f"{side}.parameter.{n}", fixed=True) for a, n in names
        }
    return {attribute: Setting(KINDS[kinds[name]], f"rule.{name}") for attribute, name in names}


def _names_needed(outline: Outline, side: str) -> list[str]:
    """The members of our own classes that a side's code names, and those that they name."""
    ours = members(Vertex) | members(Link)
    names = [name for name in ours if outline.mentions(side, name) and name != "step"]
    for name in names:  # The list grows as the search goes on.
        function = function_of(ours[name])
        used = function.__code__.co_names if function else ()
        names += [other for other in used if other in ours and other not in names]
    return names


def _exact_rule(algorithm: Algorithm) -> Outline:
    (agents,) = ESO.agents.values()
    assert agents.any_height
    return (agents if algorithm.model.height.linear else agents.any_height).outline


def _probe_classes(algorithm: Algorithm, exact: Outline) -> dict[str, Any]:
    classes = _rule_classes(exact, "edge", plain=False)
    return {
        AGENT: extended(classes[AGENT], flow=probe.FLOW_COPY),
        "end": extended(classes["end"], **probe.END_MEMBERS),
        "edge": probe.Probe,
        "probed vertex": extended(
            probe.ProbedVertex, has_linear_height=algorithm.model.height.linear
        ),
        "sharing": probe.ProbeSharing,
    }


def _function_classes(
    algorithm: Algorithm, options: CompileOptions, probing: bool
) -> dict[str, Any]:
    congestion = functions.LinearCongestion if algorithm.congestion.linear else functions.Congestion
    return {
        "height": _function(_height_class(algorithm, probing), algorithm.model.height, options),
        "congestion": _function(congestion, algorithm.congestion, options),
        "delay": _function(functions.Delay, algorithm.model.delay, options),
        **{role: extended(Table, **table_members(role)) for role in ("inverse", "mean")},
    }


def _height_class(algorithm: Algorithm, probing: bool) -> type:
    if algorithm.agents.tabulates and not probing:
        return TabulatedHeight
    return functions.LinearHeight if algorithm.model.height.linear else functions.Height


def _function(base: type, curve: Curve, options: CompileOptions) -> Any:
    own = functions.members_for(curve.role)
    if options.by_address or not issubclass(base, functions.Called):
        return extended(base, **own)
    if curve.role == "delay" and not curve.custom:
        curve = Curve("congestion")  # Delay has the built-in one written out, and never calls this.
    own["formula"] = staticmethod(curve.formula())
    own["mean_formula"] = staticmethod(curve.formula(mean=True))
    return extended(base, functions.CompiledIn, **own)


def _reachable(root: str, classes: dict[str, Any]) -> dict[str, Any]:
    """Only these classes count, so that a kernel serves all runs that differ in the others."""
    roles = [root]
    for role in roles:  # The list grows as the search goes on.
        viewers = (item for item in members(classes[role]).values() if isinstance(item, Viewer))
        roles += dict.fromkeys(viewer.role for viewer in viewers if viewer.role not in roles)
    return {role: classes[role] for role in roles}
