"""A scenario's rule, model and messages: how they are read, changed by `set`, and tried out."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.agents.messages import Messages
from pdrsim.agents.model.checks import check_curve
from pdrsim.agents.model.delays import check_delay
from pdrsim.agents.model.loading import load_curve
from pdrsim.agents.model.model import Curve, Model
from pdrsim.compiler.user_code.recipe import replay_needs
from pdrsim.compiler.user_code.separate import DISABLED, compile_alone
from pdrsim.engine.users_steps import separate_code
from pdrsim.inputs.scenario import parameters
from pdrsim.inputs.scenario.document import override
from pdrsim.inputs.scenario.entry import Entry
from pdrsim.inputs.scenario.settings import Experiment
from pdrsim.problem.events import Changes
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.goal import Goal
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.catalogue import FIT, LOCAL, ON_EVENT, RESTART, RULES, WAVE, RuleDefinition
from pdrsim.rules.rule import Rule
from pdrsim.rules.users.loading import load_rule
from pdrsim.support.arrays import PRECISIONS
from pdrsim.support.errors import warn
from pdrsim.support.wording import quote

USUAL_CURVES = {"height": "linear", "congestion": "linear", "delay": "bpr"}
# The keys under messages: the agents that each may differ by, its default, and its range.
MESSAGE_KEYS: dict[str, tuple[str, float, dict[str, Any]]] = {
    "delay": ("edge", 0, {"most": 100_000, "whole": True}),
    "loss": ("edge", 0.0, {"most": 1}),
    "sleep": ("edge", 0.0, {"most": 1}),
    "distortion": ("vertex", 1.0, {"least": -1e6, "most": 1e6}),
}
# If the largest demand is beyond these, products of flows leave the precision's range.
SAFE_AMOUNTS = {"float32": (1e-21, 1e27), "float64": (1e-140, 1e140)}
SET_EXAMPLE = "{rule.step: 0.5} or {model.height.gain: 2}"


def read_algorithm(root: Entry, goal: Goal, folder: Path, network: Network) -> Algorithm:
    model, seed = _model(root["model"], goal, folder, network), root["seed"].count(0)
    rule, given = _rule(root["rule"], folder, network)
    if goal.agents_goal not in rule.agents:
        able = " or ".join(name for name in RULES if goal.agents_goal in RULES[name].agents)
        raise root["rule"].error(f"{rule.name} cannot pursue the goal {goal.name}. Use {able}.")
    algorithm = Algorithm(
        rule,
        given,
        model,
        root["precision"].choice(PRECISIONS, "float32"),
        _messages(root["messages"], network, seed),
        goal.agents_goal,
        goal.limits_load,
        seed=seed,
        on_event=_on_event(root["on_event"], goal),
        defaults=parameters.given_defaults(root),
    )
    _warn_of_parameters(root["rule"], root["messages"], given, algorithm)
    return algorithm


def _model(entry: Entry, goal: Goal, folder: Path, network: Network) -> Model:
    entry.expect(("height", "congestion", "capacity", "delay"))
    hard = entry["capacity"].choice(("soft", "hard"), "soft") == "hard"
    height = _curve(entry["height"], "height", folder, network)
    congestion = _curve(entry["congestion"], "congestion", folder, network)
    if hard and not congestion.linear:
        warn(f"{entry['congestion'].where} has no effect, because capacity is hard.")
    model = Model(height, congestion, hard)
    if "functions" not in goal.reads:  # The goal says what vertices tell and what edges charge.
        for curve in (curve for curve in (height, congestion) if curve != Curve(curve.role)):
            warn(f"{entry[curve.role].where} has no effect under the goal {goal.name}.")
        model = Model(hard=True)
    if "delay" in goal.reads:
        model = replace(model, delay=_curve(entry["delay"], "delay", folder, network))
    return model


def _curve(entry: Entry, role: str, folder: Path, network: Network) -> Curve:
    chosen = (name := entry.named()[0]).value
    if not callable(chosen) and not isinstance(chosen, Curve):
        chosen = name.text() if name.given else USUAL_CURVES[role]
        if not chosen.isprintable():  # YAML has taken a path's backslash for an escape.
            chosen = os.fspath(name.path())
    with entry.blamed():
        return load_curve(role, chosen, _curve_parameters(entry, role, network), folder)


def _curve_parameters(entry: Entry, role: str, network: Network) -> dict[str, Any]:
    side, items = "vertex" if role == "height" else "edge", entry.named()[1]
    return {key: parameters.parameter(item, side, network) for key, item in items.items()}


def _rule(entry: Entry, folder: Path, network: Network) -> tuple[RuleDefinition, dict[str, float]]:
    """The rule, and the parameters that are given to a built-in one. A user's holds its own."""
    name, items = entry.named()
    named = str(name.value) if isinstance(name.value, str) else name.value
    stored = named if isinstance(named, RuleDefinition) else None  # A fork has its run's rule.
    is_reference = isinstance(named, str) and ":" in named
    if is_reference or isinstance(named, Rule) or (stored and stored.user_code):
        readers = {key: partial(parameters.rule_parameter, items[key], network) for key in items}
        with entry.blamed():
            return load_rule(named, readers, folder), {}
    if callable(named):
        kind = "class" if isinstance(named, type) else "function"
        raise name.error(
            f"a {kind} alone is no rule. Wrap it, as pdrsim.Rule(edge={kind.upper()})."
        )
    rule = stored or RULES[name.choice(RULES, WAVE.name)]
    return rule, _built_in_parameters(entry, rule) if items else {}


def _built_in_parameters(entry: Entry, rule: RuleDefinition) -> dict[str, float]:
    given = {}
    for key, item in entry.expect(("name", *rule.parameters)).named()[1].items():
        kind, limits = rule.parameters[key]
        most = min(limits.most, 1e30)
        given[key] = float(item.number(None, limits.least, most, kind == "int", limits.exclusive))
    return given


def _warn_of_parameters(
    entry: Entry, messages: Entry, given: dict[str, float], algorithm: Algorithm
) -> None:
    rule = algorithm.rule
    for key in given.keys() & rule.only_to_fit if algorithm.agents_goal != FIT else ():
        warn(f"{entry[key].where} has no effect under the goal {algorithm.agents_goal}.")
    if rule.diverges(algorithm.parameters(1), algorithm.messages):
        warn(
            f"{messages.where}: the rule {rule.name} is known to diverge or stall under "
            "such messages. The default rule, with its own parameters, adapts to them."
        )


def _on_event(entry: Entry, goal: Goal) -> str:
    if entry.value == "global":  # The nearest spelling is "local", which means the opposite.
        raise entry.error("to have all agents begin again at once, give restart.")
    chosen = entry.choice(ON_EVENT, LOCAL if goal.agents_goal == FIT else RESTART)
    if chosen == LOCAL and goal.agents_goal != FIT:
        raise entry.error(
            f"under the goal {goal.name} the agents share signals that restart together. Give "
            "restart, or set goal: fit."
        )
    return chosen


def _messages(entry: Entry, network: Network, seed: int) -> Messages:
    values = {"seed": entry.expect((*MESSAGE_KEYS, "seed"))["seed"].count(seed)}
    for key, (side, usual, limits) in MESSAGE_KEYS.items():
        read: Callable[..., Any] = partial(Entry.number, default=usual, **limits)
        if not parameters.is_one_value(entry[key]):
            values[key] = parameters.for_each_agent(entry[key], side, network, read, usual)
        else:  # Some agents may be certain to fail, but if all were, nothing would ever happen.
            values[key] = read(entry[key], exclusive=(1,) if key in ("loss", "sleep") else ())
    return Messages.of(**values)


def obstacle(key: str, algorithm: Algorithm) -> str:
    """Why this key cannot change while the agents keep all their state, if it cannot."""
    owner = next((owner for owner in parameters.OWNERS if key.startswith(f"{owner}.")), "")
    name = key.removeprefix(f"{owner}.").partition(".")[0]
    if not owner or name == "name":
        return f"{quote(key)} is no parameter of the rule or of a function, as in {SET_EXAMPLE}"
    if owner == "rule" and not algorithm.rule.user_code and f"edge/{name}" in algorithm.state:
        return f"{key} is only the value at which each edge's own {name} starts"
    in_use = algorithm.model.curves if algorithm.agents_goal == FIT else ()
    in_use += () if algorithm.limited else (algorithm.model.delay,)
    if owner != "rule" and owner not in (f"model.{curve.role}" for curve in in_use):
        return f"this run's agents have no {owner.removeprefix('model.')}"
    return ""


def read_changes(entry: Entry, algorithm: Algorithm, network: Network) -> Changes:
    """What a `set` event changes."""
    if not isinstance(entry.value, Mapping) or not entry.value:
        raise entry.error(f"give parameters by their dotted keys, as in {SET_EXAMPLE}.")
    tree: Any = {}
    for key, item in parameters.dotted_keys(entry):
        if cause := obstacle(key, algorithm):
            raise item.error(f"{cause}. Use another kind of event, or fork the run.")
        if not item.given:
            raise item.error("it is missing. Give the new value.")
        tree = override(tree, key, item.value, item.place)
    root = Entry(tree, entry.key, entry.place)
    changes = _rule_changes(root["rule"], algorithm, network) if "rule" in tree else {}
    for role in map(str, tree.get("model", ())):
        curve = getattr(algorithm.model, role)
        asked = _curve_parameters(root["model"][role], role, network)
        filled = {key: _filled(value, curve.parameters.get(key)) for key, value in asked.items()}
        with root["model"][role].blamed():
            checked = load_curve(role, curve if curve.custom else curve.name, filled, Path())
        changes[role] = _as_asked(asked, checked.parameters)
    return changes


def _rule_changes(entry: Entry, algorithm: Algorithm, network: Network) -> Changes:
    if not algorithm.rule.user_code:
        given = _built_in_parameters(entry, algorithm.rule)
        _warn_of_parameters(entry, entry, given, algorithm.with_changes({"rule": given}))
        return {"rule": given}
    asked: Changes = {}

    def read(key: str, side: str, owners: list[str]) -> Any:
        value = parameters.rule_parameter(entry[key], network, side, owners)
        asked.setdefault(side, {})[key] = value
        return _filled(value, algorithm.changeable[side][key])

    with entry.blamed():
        rule = load_rule(algorithm.rule, {k: partial(read, k) for k in entry.named()[1]}, Path())
    checked = replace(algorithm, rule=rule).changeable
    return {side: _as_asked(values, checked[side]) for side, values in asked.items()}


def _filled(asked: Any, present: Any) -> Any:
    """An agent that is not named has NaN. A loader replaces that only by a value that all share."""
    if not isinstance(asked, list) or not isinstance(present, list):
        return asked
    return [old if math.isnan(new) else new for new, old in zip(asked, present, strict=True)]


def _as_asked(asked: Mapping[str, Any], checked: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values, with None for each agent that is not named, and so keeps its own."""
    values = {key: checked[key] for key in asked}
    for key in (key for key in asked if isinstance(asked[key], list)):
        pairs = zip(asked[key], checked[key], strict=True)
        values[key] = [None if math.isnan(given) else value for given, value in pairs]
    return values


def _at_peak(experiment: Experiment) -> tuple[Problem, list[float]]:
    """The problem with the most that each demand will ask, and all scales that will occur."""
    problem, events = experiment.problem, experiment.events
    amounts = (demands := problem.demands.peak).amounts.copy()
    for event in (event for event in events if event.kind == "demand"):
        amounts[event.demand] = max(amounts[event.demand], event.value)
    scales = [problem.scale, *(event.value for event in events if event.kind == "scale")]
    return replace(problem, demands=replace(demands, amounts=amounts), scale=max(scales)), scales


def check_amounts(root: Entry, experiment: Experiment) -> None:
    precision, (peak, scales) = experiment.algorithm.precision, _at_peak(experiment)
    least, most = SAFE_AMOUNTS[precision]
    for scale in (max(scales), min(filter(None, scales), default=0)):
        largest = float(peak.demands.amounts.max(initial=0)) * scale
        if largest and not least <= largest <= most:
            raise root["demands"].error(
                f"the largest is {largest:g}, outside the {least:g} to {most:g} that "
                f"{precision} can work with. Change the unit, or set precision: float64."
            )


def check_functions(root: Entry, experiment: Experiment) -> None:
    """Try the functions at the largest scale, every capacity and all parameters that will occur."""
    _check_model(root["model"], experiment, algorithm := experiment.algorithm)
    for event in (event for event in experiment.events if event.changes):
        algorithm = algorithm.with_changes(event.changes)
        if event.changes.keys() & USUAL_CURVES:
            place = f"{root['events'].where}: set in round {event.round}"
            _check_model(Entry(None, "model", place), experiment, algorithm)


def _check_model(entry: Entry, experiment: Experiment, algorithm: Algorithm) -> None:
    problem, events = experiment.problem, experiment.events
    if all(curve.linear for curve in algorithm.model.curves) and not algorithm.model.delay.custom:
        return
    changes = [(event.edges[0], event.value) for event in events if event.kind == "capacity"]
    edges, capacities = np.array([*enumerate(problem.rated), *changes]).reshape(-1, 2).T
    peak = _at_peak(experiment)[0]
    if algorithm.model.delay.custom:
        with entry["delay"].blamed():
            for rated in (problem.rated, experiment.final_problem.rated):
                check_delay(algorithm.model.delay, replace(peak, rated=rated))
    for curve in algorithm.model.curves:
        if curve.role == "height":
            arguments = algorithm.model.height_arguments(Expansion(problem.network))
        else:
            arguments = curve.arguments(edges.astype(int), capacities)
        with entry[curve.role].blamed():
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
            f"that costs nothing. {needs}"
        )
