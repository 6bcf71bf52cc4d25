"""Find a user's rule, and give it the parameters that a scenario sets."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from pdrsim.agents.declaration import READERS, ROW_KIND, annotations
from pdrsim.agents.model import loading
from pdrsim.compiler.linker import source_function
from pdrsim.compiler.user_code.recipe import Capture, capture
from pdrsim.rules.catalogue import RuleDefinition, users_rule
from pdrsim.rules.rule import SIDES, Rule
from pdrsim.rules.users import classes
from pdrsim.rules.users.adapter import ONE_NUMBER, try_function
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote

# Each function reads a parameter for one side, given all the sides that have it, as one value or
# a list with one for each agent.
Given: TypeAlias = Mapping[str, Callable[[str, list[str]], Any]]


def load_rule(named: Any, given: Given, folder: Path) -> RuleDefinition:
    if isinstance(named, RuleDefinition) and named.user_code:  # The rule comes from a trajectory.
        label, source = named.name, named.user_code.source
        values = _by_side(label, given, {s: source[s]["parameters"] for s in SIDES if source[s]})
        changed = {side: _with_values(label, source[side], values[side]) for side in values}
        return users_rule(label, source | changed)
    rule = loading.find_object(named, folder, Rule) if isinstance(named, str) else named
    label = named.rpartition(":")[2] if isinstance(named, str) else getattr(rule, "__name__", "it")
    if not isinstance(rule, Rule):
        raise InputError(f"{label} is not a pdrsim.Rule. Make one with pdrsim.Rule(edge=...).")
    label = rule.name or label
    values = _by_side(label, given, parameter_names(rule, folder))
    if rule.defaults and not isinstance(rule.defaults, FunctionType):
        raise InputError("Rule: defaults is not a plain function. Write def defaults(values, run).")
    source = {"share": rule.share, "steps_at_events": rule.steps_at_events}
    source |= {"vertex": None, "defaults": rule.defaults and capture(rule.defaults)}
    for side, code in rule.sides.items():
        if isinstance(code, type):
            source[side] = _with_values(label, classes.describe_class(side, code), values[side])
        else:
            source[side] = _describe_function(side, code, values[side])
    if rule.port:
        source["port"] = classes.describe_port(rule.port, source["edge"].get("state", ()))
    _require_message(label, source)
    return users_rule(label, source)


def parameter_names(named: Any, folder: Path) -> dict[str, list[str]]:
    """List each side's parameters for a user's rule not yet loaded. Other rules give none."""
    if isinstance(named, str) and ":" in named:
        named = loading.find_object(str(named), folder, Rule)
    sides = named.sides if isinstance(named, Rule) else {}
    return {side: _parameter_names(code) for side, code in sides.items()}


def _by_side(label: str, given: Given, known: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    all_names = dict.fromkeys(name for names in known.values() for name in names)
    loading.refuse_unknown(label, given, all_names)
    owners = {key: [side for side in known if key in known[side]] for key in given}
    return {
        side: {key: read(side, owners[key]) for key, read in given.items() if key in names}
        for side, names in known.items()
    }


def _parameter_names(code: Any) -> list[str]:
    if isinstance(code, type):
        declared = {name: item.parameter for name, item in annotations(code).items()}
        return [item.name or name for name, item in declared.items() if item]
    try:
        return list(inspect.signature(code).parameters)[1:]
    except (TypeError, ValueError):
        return []


def _describe_function(side: str, function: Any, given: dict[str, Any]) -> dict[str, Any]:
    curve = loading.function_curve(side, function, given, try_function)
    found = Capture(source_function(getattr(function, "func", function)))
    classes.require_local(found.items, found.recipe(), may_draw=True)
    remembers = try_function(curve)
    return {"recipe": curve.recipe, "parameters": curve.parameters, "remembers": remembers}


def _with_values(label: str, stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    if "class" not in stored and any(isinstance(value, list) for value in given.values()):
        raise InputError(ONE_NUMBER)
    values = loading.with_values(label, stored["parameters"], given)
    first_values = [first for first, *_ in stored.get("starts", {}).values()]
    for name, kind in stored.get("kinds", {}).items():
        if values[name] is None and name not in given:
            continue  # The rule's defaults give it.
        if isinstance(values[name], list) and name in first_values:
            raise InputError(f"{name} of {label} is the first value of its state. Give one number.")
        least, most, exclusive = stored["limits"][name]
        for item in loading.as_list(values[name]):
            fault = f"{name} of {label} is {quote(item)}."
            if not classes.is_of_kind(kind, item):
                raise InputError(f"{fault} Give {classes.WANTED[kind]}.")
            if not least <= item <= most or item in exclusive:
                ends = "(" if least in exclusive else "[", ")" if most in exclusive else "]"
                allowed = f"{ends[0]}{least:g}, {most:g}{ends[1]}"
                raise InputError(f"{fault} Give a number in {allowed}.")
        values[name] = np.asarray(values[name], READERS[kind]).tolist()
    return stored | {"parameters": values}


def _require_message(label: str, source: dict[str, Any]) -> None:
    vertex = source["vertex"] or {}
    tells_function = "class" in vertex and "class" not in source["edge"]
    if tells_function and vertex["state"].get("message") != ROW_KIND:
        raise InputError(
            f"The edge function of {label} reads a message from each end, and the class "
            f"{vertex['class']} has none. Declare message: pdrsim.Row in it, or write the edge as "
            "a class too."
        )
