"""pdrsim.Rule: a class of edges, a class of vertices, and how they are run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from pdrsim.agents.agent import Agent, Edge, Port, Vertex
from pdrsim.support.errors import InputError, quote, suggest

SHARES = ("congestion", "capacity", "none")
BASES: dict[str, Any] = {"vertex": Vertex, "edge": Edge}
SIDES = tuple(BASES)


class Conditions(NamedTuple):
    """What a rule may work out its parameters' defaults from."""

    commodities: int
    staleness: float  # The mean age, in rounds, of the message that the worst edge goes by.
    sleep: float  # The mean chance that an edge sleeps through a round.
    largest_gain: float  # That of the height or the congestion. It is infinite if one is nonlinear.
    to_verdict: bool  # The run stops at a verdict, so z need not be exact on the way.


@dataclass(frozen=True, kw_only=True)
class Rule:
    """`edge` and `vertex` are classes, or else functions that are called once for each commodity.

    `port` is a class of state that a vertex keeps for each of its edges. `share` is congestion,
    capacity or none. Tables and legends call the rule by its `name`.
    `defaults` is given the parameters that have a value and the Conditions, and returns all.
    With `steps_at_events`, a vertex that an event touches takes an extra step at once.
    """

    edge: Callable[..., Any]
    vertex: Callable[..., Any] | None = None
    port: type | None = None
    share: str = "congestion"
    name: str = ""
    defaults: Callable[[dict[str, Any], Conditions], dict[str, Any]] | None = None
    steps_at_events: bool = False

    def __post_init__(self) -> None:
        if self.share not in SHARES:
            raise InputError(
                f"Rule: share is {quote(self.share)}. {suggest(str(self.share), SHARES)}"
            )
        if self.port is not None and not (
            isinstance(self.port, type) and issubclass(self.port, Port)
        ):
            raise InputError(f"Rule: port is {quote(self.port)}. Give a subclass of pdrsim.Port.")
        if not isinstance(self.name, str):
            raise InputError(f'Rule: name is {quote(self.name)}. Give text, as in name="gossip".')
        if self.defaults is not None and not callable(self.defaults):
            raise InputError(f"Rule: defaults is {quote(self.defaults)}. Give def f(values, run).")
        for side, given in (("edge", self.edge), ("vertex", self.vertex)):
            if side == "vertex" and given is None:
                continue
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
        return self.name or getattr(getattr(self.edge, "func", self.edge), "__name__", "rule")
