"""A rule's function is called once for each commodity. These classes do the calling."""

import dis
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pdrsim.agents.agent import Edge, Vertex
from pdrsim.agents.declaration import WHOLE_ROW, extended
from pdrsim.compiler.views import Numbers
from pdrsim.model.calling import is_number
from pdrsim.model.model import Curve, with_arguments
from pdrsim.model.recipe import rebuild
from pdrsim.model.separate import raised
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote, suggest
from pdrsim.support.precision import Real, real


class VertexValues(NamedTuple):
    imbalance: Real
    height: Real
    degree: Real
    memory: Real
    round: int


class EdgeValues(NamedTuple):
    flow: Real
    tail: Real
    head: Real
    load: Real
    capacity: Real
    congestion: Real
    cost: Real
    memory: Real
    round: int


class FunctionVertex(Vertex):
    """This vertex has the state `message`, and `memory` if its function returns one."""

    _checked = False
    remembers: ClassVar[bool] = False
    arguments = Numbers(None, key="vertex.arguments")

    def step(self) -> None:
        degree, round = real(self.degree), self.round
        for k in self.commodities:
            memory = self.memory[k] if self.remembers else 0.0
            seen = VertexValues(self.imbalance[k], self.height[k], degree, memory, round)
            self.message[k], memory = self.function(seen, self.arguments)
            if self.remembers:
                self.memory[k] = memory
                self.message[k] += 0.0 * memory  # A memory that is not finite then stops the run.

    @staticmethod
    def function(vertex: VertexValues, arguments: Array) -> tuple[Real, Real]:
        """The user's function takes the place of this one."""
        return vertex.height, 0.0


class FunctionEdge(Edge):
    """This edge has the state `memory` if its function returns one."""

    _checked = False
    remembers: ClassVar[bool] = False
    arguments = Numbers(None, key="edge.arguments")

    def step(self) -> None:
        at_tail, at_head, round = self.tail.message, self.head.message, self.round
        load, capacity, congestion, cost = self.load, self.capacity, self.congestion, self.cost
        for k in self.commodities:
            memory = self.memory[k] if self.remembers else 0.0
            seen = EdgeValues(
                self.flow[k],
                at_tail[k],
                at_head[k],
                load,
                capacity,
                congestion,
                cost,
                memory,
                round,
            )
            self.flow[k], memory = self.function(seen, self.arguments)
            if self.remembers:
                self.memory[k] = memory
                self.flow[k] += 0.0 * memory  # A memory that is not finite then stops the run.


def state_of_function(side: str, stored: dict[str, Any] | None) -> dict[str, str]:
    names = ["message"] * (side == "vertex") + ["memory"] * bool(stored and stored["remembers"])
    return dict.fromkeys(names, WHOLE_ROW)


def class_of_function(side: str, stored: dict[str, Any] | None, plain: bool) -> type:
    """Make the class that calls a stored function. This runs the user's code."""
    base = FunctionVertex if side == "vertex" else FunctionEdge
    if not stored:
        return base
    kinds = [type(value).__name__ for value in stored["parameters"].values()]
    call: Callable[..., Any] = with_arguments(rebuild(stored["recipe"], plain), kinds)
    call = partial(call) if plain else call  # The linker leaves a partial as it is.

    def with_memory(agent: Any, arguments: Array) -> tuple[Real, Real]:
        result = call(agent, arguments)
        return real(result[0]), real(result[1])

    def without_memory(agent: Any, arguments: Array) -> tuple[Real, Real]:
        return real(call(agent, arguments)), 0.0

    function = with_memory if stored["remembers"] else without_memory
    return extended(base, remembers=stored["remembers"], function=staticmethod(function))


VALUES: dict[str, Any] = {"vertex": VertexValues, "edge": EdgeValues}
TRIALS, SIGNED = 40, ("imbalance", "height", "tail", "head")
RESULTS = {"vertex": "what it tells its edges", "edge": "the flow that it wants"}


def _require_known_fields(label: str, function: Any, fields: tuple[str, ...]) -> None:
    """Check fields in the bytecode, as a trial may skip a branch or accept a tuple's `index`."""
    code = function.__code__
    for agent, field in pairwise(dis.get_instructions(code)):
        # From Python 3.13, one instruction may load two variables, and the field is the second's.
        loaded = (
            agent.argval[-1] if isinstance(agent.argval, tuple) and agent.argval else agent.argval
        )
        is_agent = "LOAD_FAST" in agent.opname and loaded in code.co_varnames[:1]
        if is_agent and field.opname == "LOAD_ATTR" and field.argval not in fields:
            place = (
                f"{Path(code.co_filename).name}, line {field.positions and field.positions.lineno}"
            )
            advice = "An agent that is written as a class knows its own number."
            raise InputError(
                f"{label} ({place}): There is no field {quote(field.argval)}. "
                f"{suggest(field.argval, fields)} {advice * (field.argval == 'index')}".strip()
            )


def returns_memory(curve: Curve) -> bool:
    """Find whether the function returns a memory, by trying it on many made-up agents."""
    half, view, recipe = curve.role, VALUES[curve.role], curve.recipe or []
    if any(isinstance(value, list) for value in curve.parameters.values()):
        raise InputError(
            "a parameter of a rule's function is one number. To let it differ by agent, write a "
            "class."
        )
    function, label = rebuild(recipe, plain=True), f"The {half} function {curve.name}"
    where = f"{label} ({recipe[0]['file']}, line {recipe[0].get('line', 1)})"
    advice = f"Return {RESULTS[half]} as one number, or that and its new memory."
    _require_known_fields(label, function, view._fields)
    values = np.random.default_rng(0).choice([0, 0.5, 1, 4, 100], (TRIALS, len(view._fields) - 1))
    values[1::2, [name in SIGNED for name in view._fields[:-1]]] *= -1
    values[:, [name in ("degree", "capacity") for name in view._fields[:-1]]] += 1
    counts, refusal = set(), Exception()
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
        except Exception as error:  # It may refuse values that a run would never give it.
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
