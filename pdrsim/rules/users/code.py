"""A user's rule as it is stored, and the classes that are rebuilt from that."""

import json
from functools import cached_property
from typing import Any

from pdrsim.agents.agent import Vertex
from pdrsim.agents.declaration import ROW_KIND
from pdrsim.compiler.arithmetic import Site
from pdrsim.compiler.user_code.rebuilding import Form, Rebuilt, SharedValueError
from pdrsim.compiler.user_code.recipe import Recipe, essence
from pdrsim.compiler.user_code.separate import ADAPTER, place_in_traceback, raised
from pdrsim.compiler.views import WRITE_YOUR_OWN, FieldError
from pdrsim.rules.outline import Outline, outline_of
from pdrsim.rules.rule import SIDES, Conditions
from pdrsim.rules.users.classes import SHARED_VALUE
from pdrsim.rules.users.functions import as_class
from pdrsim.support.errors import InputError

READ_ONLY = f"it writes to a row that it may only read. {WRITE_YOUR_OWN}"
INDEXING = "Index a row by a k from self.commodities, and any other sequence within its length."


class UsersCode(Outline):
    """Making one runs no user code, so an untrusted file can be read."""

    def __init__(self, name: str, source: dict[str, Any]) -> None:
        """`source` has the rule's settings, and the class or the function of each side."""
        self.name, self.source, self.share = name, source, source["share"]
        self.steps_at_events = source.get("steps_at_events", False)
        self.port = source.get("port")
        self.sides = {side: self._as_class(side) for side in SIDES}
        self._rebuilt: dict[tuple[str, bool], Rebuilt] = {}
        if not all(piece.name.isidentifier() for piece in self.pieces):
            raise ValueError("a piece of state has no valid name")

    def _as_class(self, side: str) -> dict[str, Any]:
        """A vertex that was left out does nothing, or else tells an edge's function its height."""
        if "class" not in (self.source[side] or self.source["edge"]):
            return as_class(side, self.source[side])
        return self.source[side] or outline_of(Vertex, ()) | {"recipe": []}

    @property
    def is_strict(self) -> bool:
        """Whether a float that is divided by 0 raises. Before format 5 it gave infinity."""
        return self.source.get("is_strict", True)

    @property
    def calls_random(self) -> bool:
        return any(self.mentions(side, "random") for side in SIDES)

    @property
    def follows_from_flow(self) -> bool:
        vertex = self.sides["vertex"]
        has_state = vertex["state"] or self.port or self.sets_supply
        return vertex.get("follows_from_flow", not has_state)

    @property
    def heard(self) -> str:
        """What an edge reads of its ends, in a word."""
        told = [piece for piece in self.pieces if piece.told]
        return told[0].name if [piece.kind for piece in told] == [ROW_KIND] else "message"

    def recipe(self, side: str) -> Recipe:
        return self.sides[side]["recipe"]

    def label(self, side: str) -> str:
        if "class" in (self.source[side] or {}):
            return f"The {side} class {self.sides[side]['class']}"
        return f"The {side} function of {self.name}"

    @cached_property
    def variants(self) -> dict[str, str]:
        """For each side, a key that is equal wherever the code is, whatever the parameters."""
        keys = "is_link", "kinds", "attributes", "scratch"
        seen = [
            self.pieces,
            self.is_strict,
            *([own[k] for k in keys] for own in self.sides.values()),
        ]
        code = {s: essence(self.recipe(s), "class" not in (self.source[s] or {})) for s in SIDES}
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
                advice = "Let it return a dictionary of parameters."
                raise InputError(
                    raised(f"The defaults of {self.name}", recipe, error, advice)
                ) from None
        for side in self.sides.values():
            for name in side["kinds"]:
                if values.get(name, side["parameters"][name]) is None:
                    raise InputError(f"{name} of {self.name} has no value. Set it beside name:.")
        return values

    def explain(self, side: str, error: Exception) -> str:
        """Word an exception that a step has raised in Python."""
        return self._explained(side, error, place_in_traceback(self.recipe(side), error))

    def explain_compiled(self, side: str, kind: type, arguments: tuple[Any, ...]) -> str:
        """Word an exception of compiled code, whose arguments may end with its site."""
        site = arguments[-1] if arguments and isinstance(arguments[-1], Site) else None
        entry: Any = self.recipe(side)[site.function] if site else {"file": ADAPTER}
        error = kind(*arguments[:1])
        if site is None or entry["file"] == ADAPTER:
            return self.explain(side, error)
        return self._explained(
            side, error, f"{entry['file']}, line {entry.get('line', 1) + site.line}"
        )

    def _explained(self, side: str, error: Exception, place: str) -> str:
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
