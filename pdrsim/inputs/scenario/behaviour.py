"""The scenario's rule, model and precision, checked against its problem."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from pdrsim.agents.messages import Messages
from pdrsim.agents.model.checks import check_curve
from pdrsim.agents.model.delays import check_delay
from pdrsim.agents.model.loading import load_curve
from pdrsim.agents.model.model import Curve, Model
from pdrsim.compiler.user_code.recipe import replay_needs
from pdrsim.compiler.user_code.separate import DISABLED, compile_alone
from pdrsim.engine.users_steps import separate_code
from pdrsim.inputs.scenario.fields import Field
from pdrsim.inputs.scenario.parameters import by_agent, given_defaults, parameter, rule_parameter
from pdrsim.inputs.scenario.settings import Experiment
from pdrsim.problem.demands import Demands
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.network import Network
from pdrsim.proofs.goals.goal import Goal
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.catalogue import RULES, WAVE
from pdrsim.rules.definition import FIT, LOCAL, ON_EVENT, RESTART, Definition
from pdrsim.rules.rule import Rule
from pdrsim.rules.users.loading import load_rule
from pdrsim.support.errors import warn
from pdrsim.support.precision import PRECISIONS

USUAL_CURVES = {"height": "linear", "congestion": "linear", "delay": "bpr"}
LONGEST_DELAY, LARGEST_DISTORTION = 100_000, 1e6
# Of the largest demand. Beyond these, products of flows leave the precision's range.
SAFE_AMOUNTS = {"float32": (1e-21, 1e27), "float64": (1e-140, 1e140)}


def read_algorithm(root: Field, goal: Goal, folder: Path, network: Network) -> Algorithm:
    field = root["model"].expect(("height", "congestion", "capacity", "delay"))
    hard = field["capacity"].choice(("soft", "hard"), "soft") == "hard"
    height, congestion = (
        read_curve(field[role], role, folder, network) for role in ("height", "congestion")
    )
    if hard and not congestion.linear:
        warn(f"{field['congestion'].where} has no effect, because capacity is hard.")
    model = Model(height, congestion, hard)
    if "functions" not in goal.reads:  # The goal says what vertices tell and what edges charge.
        for curve in (curve for curve in (height, congestion) if curve != Curve(curve.role)):
            warn(f"{field[curve.role].where} has no effect under the goal {goal.name}.")
        model = Model(hard=True)
    if "delay" in goal.reads:
        model = replace(model, delay=read_curve(field["delay"], "delay", folder, network))
    rule, given = read_rule(root["rule"], folder, network)
    if goal.agents_goal not in rule.agents:
        able = " or ".join(
            name for name, other in RULES.items() if goal.agents_goal in other.agents
        )
        raise root["rule"].error(f"{rule.name} cannot pursue the goal {goal.name}. Use {able}.")
    precision = root["precision"].choice(PRECISIONS, "float32")
    algorithm = Algorithm(
        rule,
        given,
        model,
        precision,
        _messages(root["messages"], network, seed := root["seed"].count(0)),
        goal.agents_goal,
        goal.limits_load,
        seed=seed,
        on_event=_on_event(root["on_event"], goal),
        defaults=given_defaults(root),
    )
    warn_of_parameters(root["rule"], root["messages"], given, algorithm)
    return algorithm


def warn_of_parameters(
    field: Field, messages: Field, given: dict[str, float], algorithm: Algorithm
) -> None:
    rule = algorithm.rule
    for key in given.keys() & rule.only_to_fit if algorithm.agents_goal != FIT else ():
        warn(f"{field[key].where} has no effect under the goal {algorithm.agents_goal}.")
    if rule.diverges(algorithm.parameters(1), algorithm.messages):
        warn(
            f"{messages.where}: the rule {rule.name} is known to diverge or stall under "
            "such messages. The default rule, with its own parameters, adapts to them."
        )


def read_rule(field: Field, folder: Path, network: Network) -> tuple[Definition, dict[str, float]]:
    name, fields = field.named()
    stored = name.value if isinstance(name.value, Definition) else None  # A fork's.
    if (
        isinstance(name.value, Rule)
        or (isinstance(name.value, str) and ":" in name.value)
        or (stored and stored.user_code)
    ):
        with field.blamed():
            values = {key: partial(rule_parameter, item, network) for key, item in fields.items()}
            named = str(name.value) if isinstance(name.value, str) else name.value
            return load_rule(named, values, folder), {}
    if callable(name.value):
        kind = "class" if isinstance(name.value, type) else "function"
        raise name.error(
            f"a {kind} alone is no rule. Wrap it, as pdrsim.Rule(edge={kind.upper()})."
        )
    rule = stored or RULES[name.choice(RULES, WAVE.name)]
    if fields:
        field.expect(("name", *rule.parameters))
    given = {}
    for key, item in fields.items():
        kind, limits = rule.parameters[key]
        most = min(limits.most, 1e30)
        given[key] = float(item.number(None, limits.least, most, kind == "int", limits.exclusive))
    return rule, given


def _on_event(field: Field, goal: Goal) -> str:
    if field.value == "global":
        raise field.error("to have all agents begin again at once, give restart.")
    chosen = field.choice(ON_EVENT, LOCAL if goal.agents_goal == FIT else RESTART)
    if chosen == LOCAL and goal.agents_goal != FIT:
        raise field.error(
            f"under the goal {goal.name} the agents share signals that restart together. Give "
            "restart, or set goal: fit."
        )
    return chosen


def _messages(field: Field, network: Network, seed: int) -> Messages:
    field.expect(("delay", "loss", "sleep", "distortion", "seed"))

    def chance(item: Field) -> float:
        """Some agents may be certain to fail, but if all were, nothing would ever happen."""
        of_all = item.key in ("messages.loss", "messages.sleep")
        return float(item.number(0.0, most=1, exclusive=(1,) * of_all))

    def delay(item: Field) -> int:
        return int(item.number(0, most=LONGEST_DELAY, whole=True))

    def factor(item: Field) -> float:
        return float(item.number(1.0, least=-LARGEST_DISTORTION, most=LARGEST_DISTORTION))

    return Messages(
        by_agent(field["delay"], "edge", network, delay),
        by_agent(field["loss"], "edge", network, chance),
        by_agent(field["sleep"], "edge", network, chance),
        field["seed"].count(seed),
        by_agent(field["distortion"], "vertex", network, factor),
    )


def read_curve(field: Field, role: str, folder: Path, network: Network) -> Curve:
    name, parameters = field.named()
    chosen = (
        name.value
        if callable(name.value) or isinstance(name.value, Curve)
        else name.text()
        if name.given
        else USUAL_CURVES[role]
    )
    if isinstance(chosen, str) and not chosen.isprintable():
        chosen = os.fspath(name.path(Path()))
    values = {key: parameter(item, role, network) for key, item in parameters.items()}
    with field.blamed():
        return load_curve(role, chosen, values, folder)


def _scales(experiment: Experiment) -> set[float]:
    return {experiment.problem.scale, *(e.value for e in experiment.events if e.kind == "scale")}


def _peak_demands(experiment: Experiment) -> Demands:
    amounts = (demands := experiment.problem.demands.peak).amounts.copy()
    for event in (event for event in experiment.events if event.kind == "demand"):
        amounts[event.demand] = max(amounts[event.demand], event.value)
    return replace(demands, amounts=amounts)


def check_amounts(root: Field, experiment: Experiment) -> None:
    algorithm, scales = experiment.algorithm, _scales(experiment)
    least, most = SAFE_AMOUNTS[algorithm.precision]
    for scale in (max(scales), min(filter(None, scales), default=0)):
        largest = float(_peak_demands(experiment).amounts.max(initial=0)) * scale
        if largest and not least <= largest <= most:
            raise root["demands"].error(
                f"the largest is {largest:g}, outside the {least:g} to {most:g} that "
                f"{algorithm.precision} can work with. Change the unit, or set precision: float64."
            )


def check_functions(root: Field, experiment: Experiment) -> None:
    """Try them at the largest scale, every capacity and all the parameters that will occur."""
    _check_model(root["model"], experiment, algorithm := experiment.algorithm)
    for event in (event for event in experiment.events if event.changes):
        algorithm = algorithm.with_changes(event.changes)
        if event.changes.keys() & USUAL_CURVES:
            place = f"{root['events'].where}: set in round {event.round}"
            _check_model(Field(None, "model", place), experiment, algorithm)


def _check_model(field: Field, experiment: Experiment, algorithm: Algorithm) -> None:
    problem, events, scales = experiment.problem, experiment.events, _scales(experiment)
    if all(curve.linear for curve in algorithm.model.curves) and not algorithm.model.delay.custom:
        return
    changes = [(event.edges[0], event.value) for event in events if event.kind == "capacity"]
    edges, capacities = np.array([*enumerate(problem.rated), *changes]).reshape(-1, 2).T
    peak = replace(problem, demands=_peak_demands(experiment), scale=max(scales))
    if algorithm.model.delay.custom:
        with field["delay"].blamed():
            for rated in (problem.rated, experiment.final_problem.rated):
                check_delay(algorithm.model.delay, replace(peak, rated=rated))
    for curve in algorithm.model.curves:
        if curve.role == "height":
            arguments = algorithm.height_arguments(Expansion(problem.network))
        else:
            arguments = curve.arguments(edges.astype(int), capacities)
        with field[curve.role].blamed():
            check_curve(curve, peak, arguments, algorithm.precision)


def note_python(algorithm: Algorithm, commodities: int, probing: bool) -> None:
    """Say what it costs if a user's code cannot be compiled, and what a replay will need."""
    if draw := algorithm.foreign_randomness:
        warn(
            f"{draw}, whose numbers no seed fixes, so only stored frames can be replayed. A rule "
            "that is written as a class can call self.random() instead."
        )
    called, height = separate_code(algorithm, commodities, probing), algorithm.model.height
    for code in (code for code in called.values() if code.recipe):
        if (obstacle := compile_alone(code, algorithm.precision).obstacle) not in ("", DISABLED):
            warn(
                f"{code.label} runs as plain Python, because {obstacle}. That needs the CPU, takes "
                "one core, and makes each call some 100 times slower than compiled code. "
                + (replay_needs(code.recipe) or "A replay will need --trust.")
            )
    if "height" not in called and (needs := replay_needs(height.recipe or [])):
        warn(
            f"The height {height.name} cannot be compiled, but rounds read it from a table, so "
            "that "
            f"costs nothing. {needs}"
        )
