"""pdrsim.Rule, and the definition that the engine runs in its place."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pdrsim.agents.agent import Agent
from pdrsim.agents.declaration import WHOLE_ROW
from pdrsim.rules.definition import FIT, Agents, Definition, Explanation, Prices
from pdrsim.rules.users.classes import BASES
from pdrsim.rules.users.code import UsersCode
from pdrsim.rules.users.wrappers import EdgeWrapper, VertexWrapper
from pdrsim.support.errors import InputError, quote, suggest

VERSION = 1
SHARES = ("congestion", "capacity", "none")


@dataclass(frozen=True, kw_only=True)
class Rule:
    """A class of edges, a class of vertices, and how an edge's capacity is shared.

    Either may be a function instead, which is called once for each commodity. `share` is
    congestion, capacity or none.
    """

    edge: Callable[..., Any]
    vertex: Callable[..., Any] | None = None
    share: str = "congestion"

    def __post_init__(self) -> None:
        if self.share not in SHARES:
            raise InputError(
                f"Rule: share is {quote(self.share)}. {suggest(str(self.share), SHARES)}"
            )
        for side, given in (("edge", self.edge), ("vertex", self.vertex or len)):
            base = BASES[side]
            if isinstance(given, type) and not issubclass(given, base):
                kind = "is not a" if not issubclass(given, Agent) else "is the other side, not a"
                raise InputError(
                    f"Rule: {side} is the class {given.__name__}, which {kind} pdrsim."
                    f"{base.__name__}. Give a class {given.__name__}(pdrsim.{base.__name__})."
                )
            if not callable(given):
                raise InputError(
                    f"Rule: {side} is {quote(given)}. Give a function, def f({side}), or a "
                    f"subclass of pdrsim.{base.__name__}."
                )

    @property
    def __name__(self) -> str:
        return getattr(getattr(self.edge, "func", self.edge), "__name__", "rule")


def definition(name: str, source: dict[str, Any]) -> Definition:
    """`source` has the share, and the stored class or function of each side."""
    code = UsersCode(name, source)
    what = "step" if code.is_class("edge") else "function"
    told = next(iter(code.told)) if list(code.told.values()) == [WHOLE_ROW] else "message"
    explanation = Explanation(f"Each agent does what the rule's own {what} says.", told)
    return Definition(
        name,
        VERSION,
        {FIT: Agents(VertexWrapper, EdgeWrapper, explanation)},
        prices=Prices.ABSENT if source["share"] == "capacity" else Prices.BLURRED,
        user_code=code,
    )
