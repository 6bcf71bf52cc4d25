"""A user's rule as it is stored, and the classes that are rebuilt from that."""

import json
from functools import cached_property
from typing import Any

from pdrsim.agents.agent import Vertex
from pdrsim.compiler.calls import Site
from pdrsim.compiler.user_code.rebuilding import Form, Rebuilt, SharedValueError
from pdrsim.compiler.user_code.recipe import Recipe, essence
from pdrsim.compiler.user_code.separate import ADAPTER, place_in_traceback, raised
from pdrsim.compiler.views import WRITE_YOUR_OWN, FieldError
from pdrsim.rules.rule import SIDES, Conditions, Explanation, RuleAgents, describe_side
from pdrsim.rules.users.adapter import as_class
from pdrsim.rules.users.classes import SHARED_VALUE
from pdrsim.support.errors import InputError

READ_ONLY = f"it writes to a row that it may only read. {WRITE_YOUR_OWN}"
INDEXING = "Index a row by a k from self.commodities, and any other sequence within its length."


class UsersCode(RuleAgents):
    """Making one runs no user code, so an untrusted file can be read.

    `rebuilt`, `agent_class` and `with_defaults` do run it.
    """

    def __init__(self, name: str, source: dict[str, Any]) -> None:
        """`source` has the rule's settings, and the class or the function of each side."""
        self.name, self.source, self.share = name, source, source["share"]
        self.steps_at_events = source.get("steps_at_events", False)
        self.port = source.get("port")
        self.sides = {side: self._as_class(side) for side in SIDES}
        self._rebuilt: dict[tuple[str, bool], Rebuilt] = {}
        if not all(piece.name.isidentifier() for piece in self.pieces):
            raise ValueError("a piece of state has no valid name")
        vertex, told = self.sides["vertex"], [piece for piece in self.pieces if piece.told]
        has_state = vertex["state"] or self.port or self.sets_supply
        self.follows_from_flow = vertex.get("follows_from_flow", not has_state)
        heard = told[0].name if len(told) == 1 and told[0].is_row else "message"
        code = "step" if self.is_class("edge") else "function"
        self.explanation = Explanation(f"Each agent does what the rule's own {code} says.", heard)

    def is_class(self, side: str) -> bool:
        return "class" in (self.source[side] or {})

    def _as_class(self, side: str) -> dict[str, Any]:
        """A vertex that was left out does nothing, or else tells an edge's function its height."""
        if "class" not in (self.source[side] or self.source["edge"]):
            return as_class(side, self.source[side])
        return self.source[side] or describe_side(Vertex, ()) | {"recipe": []}

    @property
    def is_strict(self) -> bool:
        """Whether a float that is divided by 0 raises. Before format 5 it gave infinity."""
        return self.source.get("is_strict", True)

    @property
    def calls_random(self) -> bool:
        return any(self.mentions(side, "random") for side in SIDES)

    def recipe(self, side: str) -> Recipe:
        return self.sides[side]["recipe"]

    def label(self, side: str) -> str:
        if self.is_class(side):
            return f"The {side} class {self.sides[side]['class']}"
        return f"The {side} function of {self.name}"

    @cached_property
    def variants(self) -> dict[str, str]:
        """For each side, a key that is equal wherever the code is, whatever the parameters."""
        keys = "is_link", "kinds", "attributes", "scratch"
        declared = [[own[key] for key in keys] for own in self.sides.values()]
        seen = [self.pieces, self.is_strict, *declared]
        code = {side: essence(self.recipe(side), not self.is_class(side)) for side in SIDES}
        return {side: json.dumps([side, code[side], seen]) for side in SIDES}

    def rebuilt(self, side: str, plain: bool) -> Rebuilt:
        if (side, plain) not in self._rebuilt:
            form = Form.AS_WRITTEN if plain else Form.COMPILED
            self._rebuilt[side, plain] = Rebuilt(self.recipe(side), form, True, self.is_strict)
        return self._rebuilt[side, plain]

    def agent_class(self, side: str, plain: bool) -> type:
        return self.rebuilt(side, plain)[self.sides[side]["entry"]] if self.recipe(side) else Vertex

    def with_defaults(self, values: dict[str, Any], conditions: Conditions) -> dict[str, Any]:
        if recipe := self.source.get("defaults"):
            try:
                values = values | Rebuilt(recipe, Form.AS_WRITTEN)[0](dict(values), conditions)
            except Exception as error:  # The function may raise anything.
                label = f"The defaults of {self.name}"
                advice = "Let it return a dictionary of parameters."
                raise InputError(raised(label, recipe, error, advice)) from None
        for side in self.sides.values():
            for name in side["kinds"]:
                if values.get(name, side["parameters"][name]) is None:
                    raise InputError(f"{name} of {self.name} has no value. Set it beside name:.")
        return values

    def explain_compiled(self, side: str, kind: type, arguments: tuple[Any, ...]) -> str:
        """Word an exception of compiled code, whose arguments may end with its site."""
        place = ""
        if arguments and isinstance(site := arguments[-1], Site):
            entry = self.recipe(side)[site.function]
            if entry["file"] != ADAPTER:
                place = f"{entry['file']}, line {entry.get('line', 1) + site.line}"
        return self.explain(side, kind(*arguments[:1]), place)

    def explain(self, side: str, error: Exception, place: str = "") -> str:
        """Word an exception that a step has raised. By default its traceback gives the place."""
        place = place or place_in_traceback(self.recipe(side), error)
        cause, label = str(error).rstrip("."), self.label(side)
        if isinstance(error, FloatingPointError) and cause == ADAPTER:
            return ""  # A function has returned a value that is not finite, so the rule diverged.
        if isinstance(error, SharedValueError):
            return f"{label} ({place}): it changes a value {SHARED_VALUE}"
        if "read-only" in cause:
            return f"{label} ({place}): {READ_ONLY} To keep more, declare state."
        if isinstance(error, FieldError):
            return f"{label} ({place}): {cause}."
        of_rows = isinstance(error, IndexError) or "with a sequence" in cause
        remedy = INDEXING if of_rows else "Correct that line."
        cause = f": {cause}" if cause else ""
        return f"{label} raised {type(error).__name__} ({place}){cause}. {remedy}"
