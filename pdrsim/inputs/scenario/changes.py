"""What a `set` event changes: parameters of the rule, and of the functions."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdrsim.inputs.scenario.behaviour import read_curve, read_rule, warn_of_parameters
from pdrsim.inputs.scenario.fields import Field
from pdrsim.inputs.scenario.overrides import override
from pdrsim.inputs.scenario.parameters import ROLES, parameter, rule_parameter
from pdrsim.problem.events import Changes
from pdrsim.problem.network import Network
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.definition import FIT
from pdrsim.support.errors import quote

OWNERS = ("rule", *(f"model.{role}" for role in ROLES))
EXAMPLE = "{rule.step: 0.5} or {model.height.gain: 2}"


def settings_in(field: Field, prefix: str = "") -> Iterator[tuple[str, Field]]:
    """Each dotted key with its value. Mappings may stand in for the dots before a parameter."""
    for key in field.value if isinstance(field.value, Mapping) else ():
        dotted, item = f"{prefix}{key}", field[key]
        if dotted in ("model", *OWNERS) and isinstance(item.value, Mapping):
            yield from settings_in(item, f"{dotted}.")
        else:
            yield dotted, item


def obstacle(key: str, algorithm: Algorithm) -> str:
    """Why this key cannot change while the agents keep all their state, if it cannot."""
    owner = next((owner for owner in OWNERS if key.startswith(f"{owner}.")), "")
    name = key.removeprefix(f"{owner}.").partition(".")[0]
    if not owner or name == "name":
        return f"{quote(key)} is no parameter of the rule or of a function, as in {EXAMPLE}"
    if owner == "rule" and not algorithm.rule.user_code and f"edge/{name}" in algorithm.state:
        return f"{key} is only the value at which each edge's own {name} starts"
    in_use = algorithm.model.curves if algorithm.agents_goal == FIT else ()
    in_use += () if algorithm.limited else (algorithm.model.delay,)
    if owner != "rule" and owner not in (f"model.{curve.role}" for curve in in_use):
        return f"this run's agents have no {owner.removeprefix('model.')}"
    return ""


def read_changes(field: Field, algorithm: Algorithm, network: Network) -> Changes:
    if not isinstance(field.value, Mapping) or not field.value:
        raise field.error(f"give parameters by their dotted keys, as in {EXAMPLE}.")
    tree: Any = {}
    for key, item in settings_in(field):
        if cause := obstacle(key, algorithm):
            raise item.error(f"{cause}. Use another kind of event, or fork the run.")
        if not item.given:
            raise item.error("it is missing. Give the new value.")
        tree = override(tree, key, item.value)
    root = Field(tree, field.key, field.place)
    changes: Changes = {}
    if root["rule"].given:
        changes |= _of_rule(replace(root["rule"], value=dict(tree["rule"])), algorithm, network)
    for role in tree.get("model", ()):
        owner = replace(root["model"][role], value=dict(tree["model"][role]), near=field.place)
        changes[role] = _of_curve(owner, role, algorithm, network)
    return changes


def _of_rule(field: Field, algorithm: Algorithm, network: Network) -> Changes:
    fields, known = field.named()[1], algorithm.changeable
    if not algorithm.rule.user_code:
        given = read_rule(_with_name(field, algorithm.rule), Path(), network)[1]
        warn_of_parameters(field, field, given, algorithm.with_changes({"rule": given}))
        return {"rule": given}
    asked: Changes = {}
    for name, item in fields.items():
        sides = [side for side in known if name in known[side]]
        for side in sides:
            asked.setdefault(side, {})[name] = rule_parameter(item, network, side, sides)
    named = _with_name(field, _with_one_value_each(algorithm, asked).rule)
    rule, _ = read_rule(named, Path(), network)
    checked = replace(algorithm, rule=rule).changeable
    return {side: _as_asked(values, checked[side]) for side, values in asked.items()}


def _of_curve(field: Field, role: str, algorithm: Algorithm, network: Network) -> dict[str, Any]:
    asked = {name: parameter(item, role, network) for name, item in field.named()[1].items()}
    curve = getattr(algorithm.model, role)
    if curve.custom:
        curve = getattr(_with_one_value_each(algorithm, {role: asked}).model, role)
    checked = read_curve(
        _with_name(field, curve if curve.custom else curve.name), role, Path(), network
    )
    return _as_asked(asked, checked.parameters)


def _with_name(field: Field, name: Any) -> Field:
    return replace(field, value={**field.value, "name": name})


def _with_one_value_each(algorithm: Algorithm, asked: Changes) -> Algorithm:
    """The readers want one value for the agents that are not named. Any of today's will do."""
    known = algorithm.changeable
    firsts = {
        owner: {k: v[0] for k, v in known[owner].items() if isinstance(v, list) and v}
        for owner in asked
    }
    return algorithm.with_changes(firsts)


def _as_asked(asked: Mapping[str, Any], checked: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values, with None for each agent that was not named, and so keeps its own.

    `asked` has NaN for those agents.
    """
    return {
        name: [
            None if math.isnan(given) else read
            for given, read in zip(value, checked[name], strict=True)
        ]
        if isinstance(value, list)
        else checked[name]
        for name, value in asked.items()
    }
