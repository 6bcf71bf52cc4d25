"""Find a user's rule, and refuse one that cannot run, by its file and line."""

import inspect
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numba import types

from pdrsim.compiler.kernels import linked
from pdrsim.model.checks import explain_failure
from pdrsim.model.loading import find_object, load_curve, refuse_unknown
from pdrsim.model.model import Curve
from pdrsim.rules import custom
from pdrsim.rules.custom import HALVES, Edge, Rule, Vertex
from pdrsim.rules.definition import Definition
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote, suggest
from pdrsim.support.precision import real

VIEWS: dict[str, Any] = {"vertex": Vertex, "edge": Edge}
RESULTS = {"vertex": "what it tells its edges", "edge": "the flow that it wants"}


def load_rule(named: Any, given: Mapping[str, Any], folder: Path, compiling: bool) -> Definition:
    """Without `compiling` the functions are not tried, and the rule cannot run."""
    rule = find_object(named, folder, Rule) if isinstance(named, str) else named
    label = named if isinstance(named, str) else getattr(rule, "__name__", "it")
    if not isinstance(rule, Rule):
        raise InputError(f"{label} is not a pdrsim.Rule. Make one with pdrsim.Rule(edge=...).")
    functions = {half: getattr(rule, half) for half in HALVES if getattr(rule, half)}
    takes = {half: list(_parameter_names(function)) for half, function in functions.items()}
    refuse_unknown(label, given, dict.fromkeys(name for names in takes.values() for name in names))
    source: dict[str, Any] = {"share": rule.share, "vertex": None}
    for half, function in functions.items():
        curve = load_curve(
            half, function, {k: v for k, v in given.items() if k in takes[half]}, folder
        )
        defaults = _parameter_names(function)
        parameters = {
            key: _typed(value, defaults.get(key)) for key, value in curve.parameters.items()
        }
        source[half] = {"recipe": curve.recipe, "parameters": parameters, "remembers": False}
        if compiling:
            source[half]["remembers"] = _returns_memory(curve, source[half])
    return custom.definition(label, source)


def _parameter_names(function: Any) -> dict[str, Any]:
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return {}
    return {parameter.name: parameter.default for parameter in parameters}


def _typed(value: Any, default: Any) -> Any:
    """A whole number is a float where the default is, so that all values share one kernel."""
    return float(value) if type(value) is int and type(default) is not int else value


def function(agent: Any, parameters: Array) -> Any:
    """Bound to the user's function."""


def _call(agent: Any, parameters: Array) -> Any:
    return function(agent, parameters)


def _returns_memory(curve: Curve, source: dict[str, Any]) -> bool:
    half, view = curve.role, VIEWS[curve.role]
    key = half + json.dumps(custom.shape_of(source))
    kernel = linked(
        _call, key, lambda: {function: custom.caller(source, 0, False), real: np.float64}
    )
    advice = f"Return {RESULTS[half]} as one number, or that and its new memory"
    entry = source["recipe"][0]
    where = f"The {half} function {curve.name} ({entry['file']}, line {entry.get('line', 1)})"
    try:
        returned = kernel.return_type(view(*[1.0] * (len(view._fields) - 1), 1), np.zeros(1))
    except InputError:
        raise
    except Exception as error:  # Numba has many kinds.
        if unknown := re.search(rf"Unknown attribute '(\w+)' of type {view.__name__}", str(error)):
            advice = f"There is no field {quote(unknown[1])}. {suggest(unknown[1], view._fields)}"
        elif field := re.search(r"for lowering \w+\(.*\)\.(\w+) =", str(error)):
            raise InputError(
                f"{where} sets {half}.{field[1]}, which cannot be set. {advice}."
            ) from None
        raise InputError(explain_failure(curve, error, advice.rstrip("."))) from None
    paired = isinstance(returned, types.BaseTuple) and len(returned) == 2
    numbers = types.Float | types.Integer | types.Boolean
    if not all(isinstance(part, numbers) for part in (returned if paired else [returned])):
        what = "nothing on some path" if re.search("none|Optional", str(returned)) else returned
        raise InputError(f"{where} returns {what}. {advice}.")
    return paired
