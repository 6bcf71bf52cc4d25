"""All that decides how a flow moves: a rule, its parameters, a model, and how messages travel."""

import math
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from pdrsim.agents.declaration import StatePiece
from pdrsim.agents.messages import Messages
from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.model import Model, with_parameters
from pdrsim.agents.vertex import SUPPLY_CHANGE
from pdrsim.compiler.user_code.reading import first_draw
from pdrsim.compiler.user_code.rebuilding import Form, Rebuilt
from pdrsim.problem.events import Changes, Event
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.catalogue import FIT, LOCAL, RESTART, RuleDefinition, stored_rule
from pdrsim.rules.rule import SIDES, Conditions, RuleAgents
from pdrsim.support.arrays import PRECISIONS, Array

# A trajectory stores these fields as they are, and each is read back as its type.
PLAIN_FIELDS: dict[str, Any] = {"to_verdict": bool, "first_round": int, "seed": int}
PLAIN_FIELDS |= {"on_event": str, "first_unit": float, "defaults": dict}


@dataclass(frozen=True, eq=False)
class Algorithm:
    rule: RuleDefinition
    given: dict[str, float] = field(default_factory=dict)  # The rule's parameters that were set.
    model: Model = field(default_factory=Model)
    precision: str = "float32"
    messages: Messages = field(default_factory=Messages)
    agents_goal: str = FIT  # This selects which of the rule's pairs of classes acts.
    limited: bool = True  # Capacities limit the load. If False, they only shape the delays.
    to_verdict: bool = False  # Whether the run was begun in order to stop at a verdict.
    # The agents' clock starts here, so a fork continues the earlier run's count.
    first_round: int = 0
    seed: int = 0  # The seed of the agents' own random numbers.
    on_event: str = RESTART
    first_unit: float = 0.0  # This is the flow_unit with which a run under local events began.
    # These are the defaults that the scenario gave for values that differ by agent, by their keys.
    defaults: dict[str, float] = field(default_factory=dict)
    # A replay of some commodities alone writes each round's recorded congestions before the round.
    congestions_are_given: bool = False

    def describe(self) -> dict[str, Any]:
        return {
            "rule": self.rule.describe() | {"parameters": self.given},
            "model": self.model.describe(),
            "precision": self.precision,
            "messages": asdict(self.messages),
            **{name: getattr(self, name) for name in PLAIN_FIELDS},
        }

    @classmethod
    def restore(
        cls, stored: dict[str, Any], goal: str, limited: bool, retired: Iterable[RuleDefinition]
    ) -> "Algorithm":
        """The inverse of `describe`. An old run may have used one of the `retired` rules."""
        if stored["precision"] not in PRECISIONS:
            raise ValueError("the precision is unknown")
        stored = {"to_verdict": False, "first_round": 0} | stored
        rule, given = stored_rule(stored["rule"], retired), stored["rule"]["parameters"]
        model, messages = Model.restore(stored["model"]), Messages.of(**stored["messages"])
        plain = {name: kind(stored[name]) for name, kind in PLAIN_FIELDS.items()}
        return cls(rule, given, model, stored["precision"], messages, goal, limited, **plain)

    @property
    def changeable(self) -> Changes:
        """The parameters that have been given values, by their owners as events name those."""
        return _parameters_in(self.describe())

    def with_changes(self, changes: Changes) -> "Algorithm":
        description = deepcopy(self.describe())
        for owner, values in changes.items():
            own = _parameters_in(description)[owner]
            for name, value in values.items():
                if isinstance(value, list):
                    old = own[name] if isinstance(own[name], list) else [own[name]] * len(value)
                    value = [a if b is None else b for a, b in zip(old, value, strict=True)]
                own[name] = value
        return Algorithm.restore(description, self.agents_goal, self.limited, [self.rule])

    def after(self, events: Iterable[Event]) -> "Algorithm":
        return reduce(Algorithm.with_changes, (e.changes for e in events if e.changes), self)

    @property
    def agents(self) -> RuleAgents:
        return self.rule.agents[self.agents_goal].under(self.model.height)

    @cached_property
    def state(self) -> dict[str, StatePiece]:
        """All named state, by its key."""
        agents = self.agents
        # After a local event, the last two flows no longer say what a vertex has told.
        follows = agents.follows_from_flow and not (agents.alternating and self.on_event == LOCAL)
        state = {}
        for piece in agents.pieces:
            derived = piece.side == "vertex" and (follows or piece.name == agents.keeps_imbalance)
            shown = piece.shown or not self.rule.user_code
            state[piece.key] = piece._replace(derived=derived, shown=shown)
        return state

    @property
    def told(self) -> list[StatePiece]:
        return [piece for piece in self.state.values() if piece.told]

    @cached_property
    def supply_change(self) -> StatePiece | None:
        """If the vertices set their supply, this state says how far it is from the one asked."""
        return self.state.get(f"vertex/{SUPPLY_CHANGE}")

    def shown_state(self, side: str) -> dict[str, StatePiece]:
        """Return the state that a user can ask for, by its name."""
        return {p.name: p for p in self.state.values() if p.side == side and p.shown}

    @property
    def users_function_names(self) -> list[str]:
        """The names of the user's functions that a round would run."""
        curves = [curve.name for curve in (*self.model.curves, self.model.delay) if curve.custom]
        return [self.rule.name, *curves] if self.rule.user_code else curves

    @cached_property
    def foreign_randomness(self) -> str:
        """Say where a user's function draws unseeded random numbers, if any does. A class cannot.

        This runs the user's code.
        """
        code, curves = self.rule.user_code, (*self.model.curves, self.model.delay)
        rebuilt = [code.rebuilt(side, plain=True) for side in SIDES if code]
        rebuilt += [Rebuilt(curve.recipe, Form.AS_WRITTEN) for curve in curves if curve.recipe]
        return next(filter(None, (first_draw(f) for item in rebuilt for f in item.functions)), "")

    @property
    def stores_messages(self) -> bool:
        """Whether messages must be stored, because the flow alone does not determine them."""
        remembered = (p for p in self.state.values() if p.side == "vertex" and not p.derived)
        return self.messages.history > 1 or any(remembered) or bool(self.agents.port)

    def links(self, expansion: Expansion) -> Array:
        """The edges of each link agent, with −1 for one that is absent."""
        if self.agents.two_way:
            return self.messages.opposite_pairs(expansion)
        return np.arange(expansion.edge_count)[:, np.newaxis]

    def labels(self) -> dict[str, str]:
        """Return the labels by which a comparison of runs names the rule and its functions."""
        rule, model, code = self.rule, self.model, self.rule.user_code
        own = code.parameters("edge") | code.parameters("vertex") if code else {}
        labels = {"rule": with_parameters(rule.name, own | self.given)}
        if self.agents_goal == FIT:
            labels["height"] = model.height.label
            labels["congestion"] = "hard capacity" if model.hard else model.congestion.label
        return labels | ({} if self.limited else {"delay": model.delay.label})

    def heights(self, imbalances: Array, arguments: Array) -> Array:
        """Compute the heights, given a row of imbalances for each row of arguments."""
        if not self.model.height.linear:
            with np.errstate(over="ignore"):
                return evaluate(self.model.height, imbalances, arguments).astype(self.precision)
        degrees, gains = arguments.astype(self.precision).T[:2, :, np.newaxis]
        return gains * (imbalances * (1 / degrees))

    def parameters(self, commodities: int, side: str = "edge") -> dict[str, float]:
        """The rule's parameters that are the same for all agents. This runs a user's code.

        Where both sides have a parameter of one name, that of `side` is given.
        """
        curves, messages = self.model.curves, self.messages
        gain = max(np.max(c.parameters["gain"]) if c.linear else math.inf for c in curves)
        staleness, sleep = messages.staleness, messages.mean_sleep
        conditions = Conditions(commodities, staleness, sleep, float(gain), self.to_verdict)
        values = {n: v for each in (*SIDES, side) for n, v in self.agents.parameters(each).items()}
        values = {name: value for name, value in values.items() if not isinstance(value, list)}
        return self.agents.with_defaults(values | self.given, conditions)


def _parameters_in(description: dict[str, Any]) -> Changes:
    rule, model = description["rule"], description["model"]
    owners = {role: model[role] for role in ("height", "congestion", "delay")}
    sides = {side: code for side, code in rule.get("source", {}).items() if isinstance(code, dict)}
    owners |= sides or {"rule": rule}
    return {name: owner["parameters"] for name, owner in owners.items() if "parameters" in owner}


def flow_unit(problem: Problem) -> float:
    """A power of two near the largest demand, so that dividing by it is exact."""
    return 2.0 ** math.frexp(problem.largest_demand)[1]
