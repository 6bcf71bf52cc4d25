"""The classes that each kernel is compiled for, under a rule, a model and a back end.

Together they are a program, which has each class in a role such as "edge", "agent" or "height".
`extended` makes the subclass that has the members for this rule's state and parameters.
"""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any, NamedTuple

from pdrsim.agents import agent, functions, stepping
from pdrsim.agents.agent import INDEX, WORKER
from pdrsim.agents.declaration import KINDS, StatePiece, extended, scratch_members, state_member
from pdrsim.agents.edge import EdgeRunner, Edges
from pdrsim.agents.messages import TAIL
from pdrsim.agents.model import calling
from pdrsim.agents.model.model import Curve
from pdrsim.agents.signals import ReportCopies, Signals
from pdrsim.agents.stepping import AGENT
from pdrsim.agents.tables import InverseTable, MeanTable, TabulatedHeight
from pdrsim.agents.vertex import ArrayRows, VertexRunner, Vertices
from pdrsim.compiler.loops.analysis import LoopPlan, plan_of
from pdrsim.compiler.loops.rewriting import SPARE_ROW, rewrites
from pdrsim.compiler.origin import ORIGIN
from pdrsim.compiler.program import Program, Target, function_of
from pdrsim.compiler.user_code.separate import SeparateCode
from pdrsim.compiler.views import INT, Commodities, Number, Scratch, Setting, Viewer, members
from pdrsim.rules import probe
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.catalogue import ESO, FIT
from pdrsim.rules.rule import ALWAYS_AT_HAND, RuleAgents
from pdrsim.rules.users.classes import DECLARE_STATE
from pdrsim.rules.users.code import UsersCode

Classes = dict[str, Any]  # Each class stands under its role in a kernel, such as "height".
ROOT = "root"  # A kernel is given a view of the class in this role.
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
SIDE_OF = {"update_edges": "edge", "reset_edges": "edge", "update_vertices": "vertex"}
# A rule's class has these views only if its code needs them, so that it compiles for fewer runs.
OPTIONAL_VIEWS = ("_height_function", "_sharing")


class CompileOptions(NamedTuple):
    """How a back end compiles."""

    target: Target
    bindings: Mapping[Any, Any]
    by_address: bool  # Kernels call a user's code, and any function that is not linear, by address.
    root_bases: tuple[type, ...] = ()  # The root class gets these bases too.
    has_lanes: bool = False  # Several threads share each agent.
    plain: bool = False  # Python will run the program, with a user's code as it was written.


_programs: dict[Any, Program] = {}


def program(kernel: str, algorithm: Algorithm, options: CompileOptions) -> Program:
    """The program of one of the agents' kernels."""
    root, side, probing = ROOTS[kernel], SIDE_OF.get(kernel, ""), kernel == "probe_edges"
    agents, users, code = algorithm.agents, algorithm.rule.user_code, ""
    # A kernel that calls nothing by address holds the user's code, so its key must name that.
    if not (options.by_address or issubclass(root, Signals)):
        code = "".join(curve.variant for curve in called_curves(algorithm, probing).values())
        code += users.variants[side] if users and side else ""
    key = root, None if users else agents, code, _settings(algorithm, options)
    if key not in _programs:
        classes = {ROOT: extended(root, *options.root_bases)}
        classes |= _function_classes(algorithm, options, probing)
        if probing:
            agents, side = ESO.agents[FIT].under(algorithm.model.height), "edge"
            classes |= _probe_classes(algorithm, agents)
        elif side:
            classes |= _runner_classes(algorithm, side, options)
        classes = _reachable(ROOT, classes)
        plan = _plan(agents, side, options.plain) if AGENT in classes else None
        _programs[key] = _assemble(classes, plan, algorithm.precision, options, code)
    return _programs[key]


def step_program(side: str, algorithm: Algorithm, options: CompileOptions) -> Program:
    """The program of a user's class alone, with what it sees, which a CPU calls by address."""
    users = algorithm.rule.user_code
    assert users
    key = AGENT, users.variants[side], _settings(algorithm, options)
    if key not in _programs or options.plain:  # Python's errors need the lines of this very code.
        classes = _function_classes(algorithm, options, probing=False)
        classes |= _rule_classes(users, side, options.plain) | _sharing_class(algorithm)
        plan, classes = _plan(users, side, options.plain), _reachable(AGENT, classes)
        _programs[key] = _assemble(classes, plan, algorithm.precision, options, key[1])
    return _programs[key]


def _settings(algorithm: Algorithm, options: CompileOptions) -> tuple[Any, ...]:
    """All that tells programs apart, beside their root and their code."""
    are_linear = algorithm.model.height.linear, algorithm.model.congestion_in_use.linear
    links = algorithm.agents.two_way, algorithm.messages.perfect
    return algorithm.precision, options.target.name, options.plain, are_linear, links


def _assemble(
    classes: Classes, plan: LoopPlan | None, precision: str, options: CompileOptions, code: str
) -> Program:
    changes: Any = cache(partial(rewrites, plan, options.has_lanes)) if plan else dict
    found = Program(classes, precision, options.target, code, options.bindings, changes)
    return found if options.plain else found.register()


def _reachable(root: str, classes: Classes) -> Classes:
    """Only these classes count, so that a kernel serves all runs that differ in the others."""
    roles = [root]
    for role in roles:  # The list grows as the search goes on.
        viewers = (item for item in members(classes[role]).values() if isinstance(item, Viewer))
        roles += dict.fromkeys(viewer.role for viewer in viewers if viewer.role not in roles)
    return {role: classes[role] for role in roles}


def plan_for(agents: RuleAgents, side: str) -> LoopPlan | None:
    """How a side's loops are shared among lanes, if they can be."""
    if side not in agents.plans:
        rows = {"flow", "sizes", "asked", "supply", *ALWAYS_AT_HAND}
        rows |= {_name_in_step(piece) for piece in agents.pieces if piece.is_row}
        rows |= set(agents.sides[side]["scratch"])
        agents.plans[side] = plan_of(agents.agent_class(side, plain=False), rows)
    return agents.plans[side]


def _plan(agents: RuleAgents, side: str, plain: bool) -> LoopPlan | None:
    """A user's code that runs as it was written has no plan."""
    return None if plain and isinstance(agents, UsersCode) else plan_for(agents, side)


def ends_shared(agents: RuleAgents) -> bool:
    return bool((plan := plan_for(agents, "edge")) and plan.ends_shared)


def vertex_settings(agents: RuleAgents) -> dict[str, bool]:
    return {
        "tells_height": agents.mentions("edge", "height"),
        "tells_imbalance": agents.mentions("edge", "imbalance"),
        "reads_height": agents.mentions("vertex", "height"),
        "reads_asked": agents.mentions("vertex", "asked") or agents.mentions("vertex", "supply"),
        "sets_supply": agents.sets_supply,
        "has_ports": bool(agents.port),
    }


def _runner_classes(algorithm: Algorithm, side: str, options: CompileOptions) -> Classes:
    """The class that runs an agent, with the rule's classes if its step is compiled in."""
    agents, own = algorithm.agents, dict[str, Any]()
    # One runner serves all users' rules, so it reads from its header what ours have as constants.
    if not algorithm.rule.user_code:
        caller: type = stepping.BuiltInStep
        own |= vertex_settings(agents) if side == "vertex" else {"ends_shared": True}
        assert ends_shared(agents), "A built-in edge must end by sharing its capacity."
    else:
        caller = stepping.UsersStepByAddress if options.by_address else stepping.UsersStepCompiledIn
    classes: Classes = {"rows": ArrayRows}
    if caller is not stepping.UsersStepByAddress:
        classes |= _rule_classes(agents, side, options.plain)
    if side == "vertex":
        return classes | {"vertex": extended(VertexRunner, caller, **own)}
    own |= {"two_way": agents.two_way, "perfect_messages": algorithm.messages.perfect}
    if alternating := algorithm.agents.alternating:
        own |= {"alternates": True, "last_flow": Commodities(INDEX, key=f"edge/{alternating}")}
    return classes | {"edge": extended(EdgeRunner, caller, **own)} | _sharing_class(algorithm)


def _sharing_class(algorithm: Algorithm) -> Classes:
    own = {"two_way": algorithm.agents.two_way, "distrusts_step": bool(algorithm.rule.user_code)}
    return {"sharing": extended(algorithm.agents.sharing, **own)}


def _rule_classes(agents: RuleAgents, side: str, plain: bool) -> Classes:
    """The rule's class for one side, and the classes of all that its step can see."""
    is_vertex, seen = side == "vertex", partial(_members_seen, agents, side)
    ports = [piece for piece in agents.pieces if piece.end == TAIL]
    in_port = {_name_in_step(piece): state_member(piece, is_vertex) for piece in ports}
    classes = {
        AGENT: _agent_class(agents, side, plain),
        "direction": extended(agent.Direction, **seen("edge", writable=not is_vertex)),
        "port": extended(agent.Port, **_common_members(agents), **in_port),
    }
    if is_vertex:
        bases: list[type] = [agent.TwoWays] if agents.two_way else []
        bases += [agent.EdgeWithPort] if ports else []
        return classes | {"incident edge": extended(agent.IncidentEdge, *bases, **seen("edge"))}
    bases = [agent.EndWithPort] if ports else []
    offers = (*agents.sides["vertex"]["state"], *ALWAYS_AT_HAND)
    return classes | {"end": extended(agent.EdgeEnd, *bases, **seen("vertex"), _offers=offers)}


def _agent_class(agents: RuleAgents, side: str, plain: bool) -> Any:
    written, plan = agents.agent_class(side, plain), _plan(agents, side, plain)
    own = _members_seen(agents, side, side, writable=True)
    own |= scratch_members(agents.sides[side]["scratch"])
    for number in range(plan.spare_rows if plan else 0):
        own[SPARE_ROW.format(number)] = Scratch(WORKER, writable=True)
    constants = (name for base in written.__mro__ if hasattr(base, ORIGIN) for name in vars(base))
    parameters = (*agents.sides[side]["attributes"], *constants)
    return extended(written, **own | {"_parameters": parameters, "_advice": DECLARE_STATE})


def _common_members(agents: RuleAgents) -> dict[str, Any]:
    if isinstance(agents, UsersCode):
        return {"_is_users": True, "_has_python_floats": agents.is_strict}
    return {"_width": Setting(INT, "width")}  # Our rules also step the idle columns.


def _members_seen(agents: RuleAgents, side: str, of: str, writable: bool = False) -> dict[str, Any]:
    """The parameters and the state that the step of `side` sees in an agent of the side `of`."""
    needed, kinds = _names_needed(agents, side), agents.sides[of]["kinds"]
    found = _common_members(agents) | {name: None for name in OPTIONAL_VIEWS if name not in needed}
    for attribute, name in agents.sides[of]["attributes"].items():
        kind = KINDS[kinds[name]]
        if isinstance(agents, UsersCode):  # Only a user's parameters may differ by agent.
            found[attribute] = Number(INDEX, kind, f"{of}.parameter.{name}", fixed=True)
        else:
            found[attribute] = Setting(kind, f"rule.{name}")
    only_told = (side, of) == ("edge", "vertex")
    for piece in agents.pieces:
        if piece.side == of and not piece.is_port and (piece.told or not only_told):
            found[piece.name] = state_member(piece, writable and piece.shown)
    return found


def _name_in_step(piece: StatePiece) -> str:
    return piece.name.partition("_")[2] if piece.is_port else piece.name


def _names_needed(agents: RuleAgents, side: str) -> list[str]:
    """The members of our own classes that a side's code names, and those that they name."""
    ours = members(agent.Vertex) | members(agent.Link)
    names = [name for name in ours if agents.mentions(side, name) and name != "step"]
    for name in names:  # The list grows as the search goes on.
        function = function_of(ours[name])
        used = function.__code__.co_names if function else ()
        names += [other for other in used if other in ours and other not in names]
    return names


def _probe_classes(algorithm: Algorithm, exact: RuleAgents) -> Classes:
    classes, is_linear = _rule_classes(exact, "edge", plain=False), algorithm.model.height.linear
    return {
        AGENT: extended(classes[AGENT], flow=probe.FLOW_COPY),
        "end": extended(classes["end"], **probe.END_MEMBERS),
        "edge": probe.Probe,
        "probed vertex": extended(probe.ProbedVertex, has_linear_height=is_linear),
        "sharing": probe.ProbeSharing,
    }


def called_curves(algorithm: Algorithm, probing: bool) -> dict[str, SeparateCode]:
    """Return, by role, the functions that are not written out in the kernels."""
    model = algorithm.model
    curves = [curve for curve in model.curves if not curve.linear]
    curves += [model.delay] if model.delay.custom else []
    found = {curve.role: calling.separate(curve) for curve in curves}
    if algorithm.agents.tabulates and not probing:  # Only the residual needs the height itself.
        found.pop("height", None)
    return found


def _function_classes(algorithm: Algorithm, options: CompileOptions, probing: bool) -> Classes:
    model, congestion = algorithm.model, algorithm.model.congestion_in_use
    classes: Classes = {
        "height": functions.LinearHeight if model.height.linear else functions.Height,
        "congestion": functions.LinearCongestion if congestion.linear else functions.Congestion,
        "delay": functions.Delay,
        "inverse": InverseTable,
        "mean": MeanTable,
    }
    if algorithm.agents.tabulates and not probing:
        classes["height"] = TabulatedHeight
    for curve in (model.height, congestion, model.delay):
        if issubclass(classes[curve.role], functions.Called) and not options.by_address:
            classes[curve.role] = _compiled_in(classes[curve.role], curve)
    return classes


def _compiled_in(base: type, curve: Curve) -> Any:
    if curve.role == "delay" and not curve.custom:
        curve = Curve("congestion")  # Delay has the built-in one written out, and never calls this.
    value, mean = staticmethod(curve.formula()), staticmethod(curve.formula(mean=True))
    return extended(base, functions.CompiledIn, formula=value, mean_formula=mean)
