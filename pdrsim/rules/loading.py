"""Find a user's rule, and refuse one that cannot run, by its file and line."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.model.calling import is_number
from pdrsim.model.loading import find_object, load_curve, refuse_unknown, with_floats, with_values
from pdrsim.model.model import Curve
from pdrsim.model.recipe import rebuild
from pdrsim.model.separate import raised
from pdrsim.rules import custom
from pdrsim.rules.custom import HALVES, Edge, Rule, Vertex
from pdrsim.rules.definition import Definition
from pdrsim.support.errors import InputError, quote, suggest

VIEWS: dict[str, Any] = {"vertex": Vertex, "edge": Edge}
TRIALS, SIGNED = 40, ("imbalance", "height", "tail", "head")
RESULTS = {"vertex": "what it tells its edges", "edge": "the flow that it wants"}


def load_rule(named: Any, given: Mapping[str, Any], folder: Path) -> Definition:
    if isinstance(named, Definition) and named.user_code:
        return _with_values(named.name, named.user_code.source, given)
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
        curve = with_floats(curve, _returns_memory)
        remembers = _returns_memory(curve)
        source[half] = {
            "recipe": curve.recipe,
            "parameters": curve.parameters,
            "remembers": remembers,
        }
    return custom.definition(label, source)


def _with_values(label: str, source: dict[str, Any], given: Mapping[str, Any]) -> Definition:
    """A rule from a trajectory, with some parameters changed."""
    halves = {half: source[half] for half in HALVES if source[half]}
    refuse_unknown(
        label, given, {k: v for own in halves.values() for k, v in own["parameters"].items()}
    )
    for half, own in halves.items():
        mine = {key: value for key, value in given.items() if key in own["parameters"]}
        halves[half] = own | {"parameters": with_values(label, own["parameters"], mine)}
    return custom.definition(label, source | halves)


def _parameter_names(function: Any) -> dict[str, Any]:
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return {}
    return {parameter.name: parameter.default for parameter in parameters}


def _returns_memory(curve: Curve) -> bool:
    """Try the function on agents of many kinds, so that most of its paths are taken."""
    half, view, recipe = curve.role, VIEWS[curve.role], curve.recipe or []
    if any(isinstance(value, list) for value in curve.parameters.values()):
        raise InputError("a rule's parameter is one number. Only a model's may differ by agent.")
    function, label = rebuild(recipe, plain=True), f"The {half} function {curve.name}"
    where = f"{label} ({recipe[0]['file']}, line {recipe[0].get('line', 1)})"
    advice = f"Return {RESULTS[half]} as one number, or that and its new memory."
    values = np.random.default_rng(0).choice([0, 0.5, 1, 4, 100], (TRIALS, len(view._fields) - 1))
    values[1::2, [name in SIGNED for name in view._fields[:-1]]] *= -1
    values[:, [name in ("degree", "capacity") for name in view._fields[:-1]]] += 1
    counts = set()
    for round, row in enumerate(values):
        try:
            with np.errstate(all="ignore"):
                result = function(view(*row, round), *curve.parameters.values())
        except AttributeError as error:
            if isinstance(error.obj, view):
                name = str(error.name)
                advice = f"There is no field {quote(name)}. {suggest(name, view._fields)}"
            elif "set attribute" in str(error):
                raise InputError(f"{where} sets a field, which cannot be set. {advice}") from None
            raise InputError(raised(label, recipe, error, advice)) from None
        except (TypeError, NameError, ImportError, IndexError) as error:
            raise InputError(raised(label, recipe, error, advice)) from None
        except Exception:  # It may refuse values that a run would never give it.
            continue
        parts = result if isinstance(result, tuple) and len(result) == 2 else (result,)
        counts.add(len(parts))
        if not all(map(is_number, parts)) or len(counts) > 1:
            what = "nothing on some path" if result is None else f"{quote(result)} on some path"
            raise InputError(f"{where} returns {what}. {advice}")
    return counts == {2}
