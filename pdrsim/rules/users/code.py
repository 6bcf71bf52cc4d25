"""A user's rule as it is stored, and the classes and the compiled steps that it stands for."""

import json
import re
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from pdrsim.agents.agent import INDEX, End, IncidentEdge
from pdrsim.agents.declaration import KINDS, WHOLE_ROW, Piece, extended, state_members
from pdrsim.compiler.kernels import Kernel
from pdrsim.compiler.pointers import address_of, python_address
from pdrsim.compiler.program import CPU_AS_WRITTEN, Program
from pdrsim.compiler.vectors import use_widest_vectors
from pdrsim.compiler.view_types import MISTAKE, Handle
from pdrsim.compiler.views import PLACES, WRITE_YOUR_OWN, FieldError, Number, Setting, Viewer
from pdrsim.model.recipe import essence
from pdrsim.model.separate import Separate, place_in_compiler_error, place_in_traceback
from pdrsim.rules.users.classes import names_in, rebuilt_class
from pdrsim.rules.users.functions import class_of_function, state_of_function
from pdrsim.support.errors import InputError

SIDES = ("vertex", "edge")
AGENT = "user's agent"  # It is the role of the user's class in its program.
ALWAYS_AT_HAND = ("height", "imbalance")  # An edge may read these of any vertex.
TRIAL_COMMODITIES = 3


class UsersCode:
    """A stored rule. Making one runs no user code, so an untrusted file can be read."""

    def __init__(self, name: str, source: dict[str, Any]) -> None:
        self.name, self.source = name, source
        if not all(name.isidentifier() for side in SIDES for name in self.state(side)):
            raise ValueError("a piece of state has no valid name")

    def is_class(self, side: str) -> bool:
        """Whether the side is a class. A vertex that was left out counts as the edge does."""
        return "class" in (self.source[side] or self.source["edge"])

    def state(self, side: str) -> dict[str, str]:
        if not self.is_class(side):
            return state_of_function(side, self.source[side])
        return self.source[side]["state"] if self.source[side] else {}

    def parameters(self, side: str) -> dict[str, Any]:
        return self.source[side]["parameters"] if self.source[side] else {}

    @cached_property
    def told(self) -> dict[str, str]:
        """The kind of each part of a vertex's message: all that the edge's code names."""
        named = names_in(self.source["edge"]) if self.is_class("edge") else {"message"}
        known = self.state("vertex") | dict.fromkeys(ALWAYS_AT_HAND, WHOLE_ROW)
        return {name: kind for name, kind in known.items() if name in named}

    @property
    def calls_random(self) -> bool:
        classes = (self.source[side] for side in SIDES if self.is_class(side))
        return any("random" in names_in(stored) for stored in classes if stored)

    def pieces(self) -> list[Piece]:
        state = self.state("vertex")
        derived = not state if self.is_class("vertex") else "memory" not in state
        vertices = [
            Piece(
                "vertex", name, kind, told=name in self.told, derived=derived, shown=name in state
            )
            for name, kind in (state | self.told).items()
        ]
        return vertices + [Piece("edge", name, kind) for name, kind in self.state("edge").items()]

    def label(self, side: str) -> str:
        stored = self.source[side] or {}
        if "class" in stored:
            return f"The {side} class {stored['class']}"
        return f"The {side} function of {self.name}"

    def variant(self, side: str) -> str:
        """Return a key that is equal for sides that compile alike, whatever their values."""
        stored = dict(self.source[side] or {})
        if "class" in stored:
            stored |= {"parameters": 0, "recipe": [e | {"line": 0} for e in stored["recipe"]]}
        elif stored:
            kinds = [type(value).__name__ for value in stored["parameters"].values()]
            stored |= {"parameters": kinds, "recipe": essence(stored["recipe"])}
        other = "edge" if side == "vertex" else "vertex"
        seen = self.state(other), (self.source[other] or {}).get("kinds")
        return json.dumps([side, self.is_class(side), stored, self.told, seen])

    def classes(self, side: str, plain: bool = False) -> dict[str, Any]:
        """The user's class with its state, and the class of what it sees. This runs their code."""
        stored, told = self.source[side], self.told if side == "vertex" else {}
        if not self.is_class(side):
            base = class_of_function(side, stored, plain)
        else:
            base = rebuilt_class(side, stored or PLAIN_VERTEX, plain)
        own: dict[str, Any] = state_members(side, self.state(side), told) | self._parameter_members(
            side
        )
        own["_parameters"] = (*self.parameters(side), *(stored or {}).get("constants", ()))
        if side == "vertex":
            seen = state_members("edge", self.state("edge"), writable=False)
            incident = extended(IncidentEdge, **seen, **self._parameter_members("edge"))
            return {AGENT: extended(base, **own), "incident edge": incident}
        seen = state_members("vertex", self.told, self.told, writable=False)
        end = extended(End, **seen, **self._parameter_members("vertex"), _offers=self._offers)
        return {AGENT: extended(base, **own, _end=Viewer("user's end")), "user's end": end}

    @property
    def _offers(self) -> tuple[str, ...]:
        return (*self.state("vertex"), *ALWAYS_AT_HAND)

    def _parameter_members(self, side: str) -> dict[str, Any]:
        kinds = (self.source[side] or {}).get("kinds", {})
        return {
            name: Number(INDEX, KINDS[kind], f"{side}.parameter.{name}", fixed=True)
            for name, kind in kinds.items()
        }

    def program(self, side: str, precision: str, plain: bool = False) -> Program:
        code = self.variant(side) + " in Python" * plain + self._lines(side) * plain
        return Program(self.classes(side, plain), precision, CPU_AS_WRITTEN, code)

    def _lines(self, side: str) -> str:
        return str([entry.get("line") for entry in self.recipe(side)])

    def recipe(self, side: str) -> list[dict[str, Any]]:
        return self.source[side]["recipe"] if self.source[side] else []

    def steps(self, side: str) -> bool:
        return not self.is_class(side) or "step" in (self.source[side] or PLAIN_VERTEX)["methods"]

    def separate(self, side: str) -> Separate:
        compiled, in_python = partial(self._compiled, side), partial(self._in_python, side)
        return Separate(
            self.label(side), self.recipe(side), self.variant(side), compiled, in_python
        )

    def _compiled(self, side: str, precision: str) -> int:
        program = self.program(side, precision).register()
        kernel = Kernel(
            step_alone, program.linker, program.name, _nrt=False, no_cpython_wrapper=True
        )
        try:
            return address_of(kernel.dispatcher(Handle(program, AGENT)))
        except Exception as error:  # Numba has many kinds.
            if fault := _mistake_in(str(error)):
                place = place_in_compiler_error(self.recipe(side), error)
                raise InputError(f"{self.label(side)} ({place}): {fault}") from None
            raise

    def _in_python(self, side: str, precision: str) -> int:
        """Try a step in Python for a clearer error than Numba's, then return its address."""
        if self.is_class(side):
            program = self.program(side, precision, plain=True)
            try:
                with np.errstate(all="ignore"):
                    program.python_view(AGENT, _made_up_values(program)).step()
            except (AttributeError, TypeError, NameError, ImportError) as error:
                raise InputError(self.explain(side, error)) from None
            except Exception as error:  # It may refuse values that a run would never give it.
                if "read-only" in str(error) or "with a sequence" in str(error):
                    raise InputError(self.explain(side, error)) from None
        return python_steps_address()

    def explain(self, side: str, error: Exception) -> str:
        place, cause = place_in_traceback(self.recipe(side), error), str(error).rstrip(".")
        if "read-only" in cause:
            return f"{self.label(side)} ({place}): {READ_ONLY}"
        if isinstance(error, FieldError):
            return f"{self.label(side)} ({place}): {cause}."
        of_rows = isinstance(error, IndexError) or "with a sequence" in cause
        remedy = INDEXING if of_rows else "Correct that line."
        return f"{self.label(side)} raised {type(error).__name__} ({place}): {cause}. {remedy}"


PLAIN_VERTEX = {"class": "Vertex", "recipe": [], "constants": {}, "methods": {}}
READ_ONLY = f"it writes to a row that it may only read. {WRITE_YOUR_OWN}"
INDEXING = "Index a row by a k from self.commodities, and self.edges by a place below its length."


def step_alone(agent: Any) -> None:
    use_widest_vectors()
    agent.step()


def _mistake_in(complaint: str) -> str:
    """Extract the user's mistake from Numba's error. Return "" for a mere limit of Numba."""
    if marked := re.search(MISTAKE.format("(.*?)"), complaint):
        return marked[1]
    return READ_ONLY if "setitem(readonly checked row" in complaint else ""


def _made_up_values(program: Program) -> dict[str, Any]:
    """A header for one vertex with two edges, in which all other numbers are 0 or 1."""
    values: dict[str, Any] = {}
    for key, entry in program.entries.items():
        if isinstance(entry, Setting):
            values[key] = TRIAL_COMMODITIES
        else:
            values[key] = np.ones((2, TRIAL_COMMODITIES), program.dtype(entry.stored))
    return values | {"incident_start": np.arange(3), "incident": np.arange(2)}


# Each key stands in for a header's address, and its function steps an agent in Python.
PYTHON_STEPS: dict[int, Any] = {}


@cache
def python_steps_address() -> int:
    def step(words: tuple[int, ...]) -> None:
        PYTHON_STEPS[words[0]](words[1:])

    return python_address(step, ((0,) * (1 + PLACES),))
