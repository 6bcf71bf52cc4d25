"""A rule's function is called once for each commodity, by a class that is written for it here."""

import dis
from collections import namedtuple
from itertools import pairwise
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from pdrsim.agents.agent import Vertex
from pdrsim.agents.declaration import ROW_KIND, StateDeclaration
from pdrsim.agents.model.calling import is_number
from pdrsim.agents.model.model import Curve
from pdrsim.compiler.user_code.rebuilding import rebuild
from pdrsim.compiler.user_code.separate import ADAPTER, raised
from pdrsim.rules.rule import describe_side
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote, suggest

# What a function sees, and where the class finds that.
OF_EDGE = {name: name for name in ("load", "capacity", "congestion", "cost")}
OF_ENDS = {end: f"self.{end}.message[k]" for end in ("tail", "head")}
OF_VERTEX = {name: f"self.{name}[k]" for name in ("imbalance", "height")}
FIELDS = {
    "vertex": OF_VERTEX | {"degree": "float(self.degree)"},
    "edge": {"flow": "self.flow[k]"} | OF_ENDS | OF_EDGE,
}
BEFORE = {"vertex": "pass", "edge": "; ".join(f"{name} = self.{name}" for name in OF_EDGE)}
# Zero times a value is NaN unless the value is finite.
STEP = """def step(self):
    {before}
    invalid = 0.0
    for k in self.commodities:
        seen = Seen({fields}, {memory}, self.round)
        {results} = {call}
        invalid += {check}
    if invalid != 0.0:
        raise FloatingPointError("{adapter}")
"""
SEEN = {side: [*fields, "memory", "round"] for side, fields in FIELDS.items()}
TRIALS, SIGNED = 40, ("imbalance", "height", "tail", "head")
ONE_NUMBER = (
    "a parameter of a rule's function is one number. To let it differ by agent, write a class."
)
RESULTS = {"vertex": "what it tells its edges", "edge": "the flow that it wants"}


def as_class(side: str, stored: dict[str, Any] | None) -> dict[str, Any]:
    """Describe a class that calls a stored function, or tells the height."""
    recipe, parameters = (stored["recipe"], stored["parameters"]) if stored else ([], {})
    state = ["message"] if side == "vertex" else []
    state += ["memory"] if stored and stored["remembers"] else []
    kinds = {name: type(value).__name__ for name, value in parameters.items() if value is not None}
    if not all(name.isidentifier() for name in parameters):
        raise ValueError("a parameter has no valid name")
    source = _step(side, recipe, parameters, state)
    names = {"Seen": {"namedtuple": "Seen", "fields": SEEN[side], "defaults": []}}
    names |= {"function": {"function": 0}} if recipe else {}  # type: ignore[dict-item]
    step = {"name": "step", "file": ADAPTER, "source": source, "line": 1, "names": names}
    bases = [{"library": "pdrsim", "name": side.title()}]
    agent = {"class": "Adapter", "bases": bases, "members": {"step": {"function": len(recipe)}}}
    return describe_side(Vertex, ["message", *(FIELDS[side] if side == "vertex" else ())]) | {
        "class": "Adapter",
        "state": dict.fromkeys(state, ROW_KIND),
        "starts": dict.fromkeys(state, StateDeclaration()),
        "parameters": parameters,
        "kinds": kinds,
        "limits": dict.fromkeys(kinds, (-np.inf, np.inf, ())),
        "attributes": {f"argument_{name}": name for name in kinds},
        "recipe": [*recipe, step | {"defaults": [], "keyword_only": []}, agent],
        "entry": len(recipe) + 1,
        "follows_from_flow": "memory" not in state,
    }


def _step(side: str, recipe: list[Any], parameters: dict[str, Any], state: list[str]) -> str:
    by_keyword = recipe[0].get("keyword_only", ()) if recipe else ()
    arguments = ["seen"]
    for name, value in parameters.items():
        passed = "None" if value is None else f"self.argument_{name}"
        arguments.append(f"{name}={passed}" if name in by_keyword else passed)
    rows = [f"self.{name}[k]" for name in state]
    return STEP.format(
        before=BEFORE[side],
        fields=", ".join(FIELDS[side].values()),
        memory="self.memory[k]" if "memory" in state else "0.0",
        results=", ".join(rows if side == "vertex" else ["self.flow[k]", *rows]),
        call=f"function({', '.join(arguments)})" if recipe else "seen.height",
        check=" + ".join(f"0.0 * {row}" for row in rows) or "0.0",
        adapter=ADAPTER,
    )


def _require_known_fields(label: str, code: CodeType, fields: list[str]) -> None:
    """Check fields in the bytecode, as a trial may skip a branch or accept a tuple's `index`."""
    for agent, field in pairwise(dis.get_instructions(code)):
        if "LOAD_FAST" not in agent.opname or field.opname != "LOAD_ATTR":
            continue
        # From Python 3.13, one instruction may load two variables, and the field is the second's.
        loaded = agent.argval[-1] if isinstance(agent.argval, tuple) else agent.argval
        if loaded == code.co_varnames[0] and field.argval not in fields:
            file, line = Path(code.co_filename).name, field.positions and field.positions.lineno
            raise InputError(f"{label} ({file}, line {line}): {_no_field(field.argval, fields)}")


def _no_field(name: str, fields: list[str]) -> str:
    fault = f"There is no field {quote(name)}. {suggest(name, fields)}"
    if name == "index":
        return f"{fault} An agent that is written as a class knows its own number."
    return fault


def _trial_values(fields: list[str]) -> np.ndarray:
    """A row for each made-up agent, with only such signs as a run could give it."""
    values = np.random.default_rng(0).choice([0, 0.5, 1, 4, 100], (TRIALS, len(fields)))
    values[1::2, [name in SIGNED for name in fields]] *= -1
    values[:, [name in ("degree", "capacity") for name in fields]] += 1
    return values


def try_function(curve: Curve) -> bool:
    """Refuse a function that fails on made-up agents. Return whether it returns a memory."""
    side, fields, recipe = curve.role, SEEN[curve.role], curve.recipe or []
    view = namedtuple("Seen", fields)  # type: ignore[misc]
    if any(isinstance(value, list) for value in curve.parameters.values()):
        raise InputError(ONE_NUMBER)
    function, label = rebuild(recipe, for_python=True), f"The {side} function {curve.name}"
    where = f"{label} ({recipe[0]['file']}, line {recipe[0].get('line', 1)})"
    advice = f"Return {RESULTS[side]} as one number, or that and its new memory."
    _require_known_fields(label, function.__code__, fields)
    keywords = {name: curve.parameters[name] for name in recipe[0]["keyword_only"]}
    positional = [value for name, value in curve.parameters.items() if name not in keywords]
    counts, refusal = set(), Exception()
    for round, row in enumerate(_trial_values(fields[:-1])):
        try:
            with np.errstate(all="ignore"):
                result = function(view._make([*row, round]), *positional, **keywords)
        except (AttributeError, TypeError, NameError, ImportError, IndexError) as error:
            if "set attribute" in str(error):
                raise InputError(f"{where} sets a field, which cannot be set. {advice}") from None
            if isinstance(error, AttributeError) and isinstance(error.obj, view):
                advice = _no_field(str(error.name), fields)
            raise InputError(raised(label, recipe, error, advice)) from None
        except Exception as error:  # A function may refuse values that a run would never give it.
            refusal = error
            continue
        parts = result if isinstance(result, tuple) and len(result) == 2 else (result,)
        counts.add(len(parts))
        if not all(map(is_number, parts)):
            what = "nothing on some path" if result is None else f"{quote(result)} on some path"
            raise InputError(f"{where} returns {what}. {advice}")
    if len(counts) > 1:
        raise InputError(
            f"{where} returns one number on some paths, and two on others. Return as many on all."
        )
    if not counts:
        remedy = "It did so for all trial values, from 0 to 100. Let it accept some of those."
        raise InputError(raised(label, recipe, refusal, remedy))
    return counts == {2}
