"""Find a user's rule, and give it the parameters that a scenario sets."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pdrsim.agents.declaration import parameters_of
from pdrsim.model.loading import find_object, load_curve, refuse_unknown, with_floats, with_values
from pdrsim.rules.definition import Definition
from pdrsim.rules.users.classes import READERS, WANTED, describe_class, is_of_kind
from pdrsim.rules.users.code import SIDES
from pdrsim.rules.users.functions import returns_memory
from pdrsim.rules.users.rule import Rule, definition
from pdrsim.support.errors import InputError, quote

# Each reads a parameter for one side, given all the sides that have it. It returns one value, or
# a list with one for each agent.
Given: TypeAlias = Mapping[str, Callable[[str, list[str]], Any]]


def load_rule(named: Any, given: Given, folder: Path) -> Definition:
    if isinstance(named, Definition) and named.user_code:  # It comes from a trajectory.
        label, source = named.name, named.user_code.source
        values = _by_side(label, given, {s: source[s]["parameters"] for s in SIDES if source[s]})
        changed = {side: _with_values(label, source[side], values[side]) for side in values}
        return definition(label, source | changed)
    rule = find_object(named, folder, Rule) if isinstance(named, str) else named
    label = named if isinstance(named, str) else getattr(rule, "__name__", "it")
    if not isinstance(rule, Rule):
        raise InputError(f"{label} is not a pdrsim.Rule. Make one with pdrsim.Rule(edge=...).")
    sides = {side: getattr(rule, side) for side in SIDES if getattr(rule, side)}
    values = _by_side(label, given, {side: _parameter_names(code) for side, code in sides.items()})
    source = {"share": rule.share, "vertex": None}
    for side, code in sides.items():
        if isinstance(code, type):
            source[side] = _with_values(label, describe_class(side, code), values[side])
        else:
            source[side] = _describe_function(side, code, values[side], folder)
    _require_message(label, source)
    return definition(label, source)


def parameter_names(named: Any, folder: Path) -> dict[str, list[str]]:
    """List each side's parameters for a user's rule not yet loaded. Other rules give none."""
    rule = (
        find_object(str(named), folder, Rule) if isinstance(named, str) and ":" in named else named
    )
    sides = {side: getattr(rule, side) for side in SIDES if isinstance(rule, Rule)}
    return {side: _parameter_names(code) for side, code in sides.items() if code}


def _by_side(label: str, given: Given, known: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    refuse_unknown(label, given, dict.fromkeys(name for names in known.values() for name in names))
    owners = {key: [side for side in known if key in known[side]] for key in given}
    return {
        side: {key: read(side, owners[key]) for key, read in given.items() if key in names}
        for side, names in known.items()
    }


def _parameter_names(code: Any) -> list[str]:
    if isinstance(code, type):
        return list(parameters_of(code))
    try:
        return list(inspect.signature(code).parameters)[1:]
    except (TypeError, ValueError):
        return []


def _describe_function(
    side: str, function: Any, given: dict[str, Any], folder: Path
) -> dict[str, Any]:
    curve = with_floats(load_curve(side, function, given, folder), returns_memory)
    remembers = returns_memory(curve)
    return {"recipe": curve.recipe, "parameters": curve.parameters, "remembers": remembers}


def _with_values(label: str, stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    if "class" not in stored and any(isinstance(value, list) for value in given.values()):
        raise InputError("a parameter of a rule's function is one number.")
    values = with_values(label, stored["parameters"], given)
    for name, kind in stored.get("kinds", {}).items():
        items = values[name] if isinstance(values[name], list) else [values[name]]
        for item in items:
            if item is None or not is_of_kind(kind, item):
                raise InputError(f"{name} of {label} is {quote(item)}. Give {WANTED[kind]}.")
        values[name] = np.asarray(values[name], READERS[kind]).tolist()
    return stored | {"parameters": values}


def _require_message(label: str, source: dict[str, Any]) -> None:
    vertex = source["vertex"] or {}
    if (
        "class" in vertex
        and "class" not in source["edge"]
        and vertex["state"].get("message") != "Row"
    ):
        raise InputError(
            f"The edge function of {label} reads a message from each end, and the class "
            f"{vertex['class']} has none. Declare message: pdrsim.Row in it, or write the edge as "
            "a class too."
        )
