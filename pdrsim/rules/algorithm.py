"""All that decides how a flow moves."""

import math
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from pdrsim.agents.declaration import Piece
from pdrsim.agents.messages import Messages
from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.model import Curve, Model, with_parameters
from pdrsim.agents.vertex import SUPPLY_CHANGE
from pdrsim.compiler.user_code.randomness import first_draw
from pdrsim.compiler.user_code.rebuilding import Form, Rebuilt
from pdrsim.problem.events import Changes, Event
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.rules.catalogue import RULES
from pdrsim.rules.definition import FIT, LOCAL, RESTART, Definition, Setup, Tuning
from pdrsim.rules.outline import Outline
from pdrsim.rules.rule import SIDES, Conditions
from pdrsim.rules.users import loading as users
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.precision import PRECISIONS


@dataclass(frozen=True, eq=False)
class Algorithm:
    rule: Definition
    given: dict[str, float] = field(default_factory=dict)  # The rule's parameters that were set.
    model: Model = field(default_factory=Model)
    precision: str = "float32"
    messages: Messages = field(default_factory=Messages)
    agents_goal: str = FIT  # This selects which of the rule's pairs of classes acts.
    limited: bool = True  # Capacities limit the load. If False, they only shape the delays.
    to_verdict: bool = False  # Whether the run was begun in order to stop at a verdict.
    # The agents' clock starts here, so a fork continues the earlier run's count.
    first_round: int = 0
    seed: int = 0  # The agents' own random numbers follow from it.
    on_event: str = RESTART
    first_unit: float = 0.0  # This is the flow_unit with which a run under local events began.
    # These are the defaults that the scenario gave for values that differ by agent, by their keys.
    defaults: dict[str, float] = field(default_factory=dict)
    # A replay of some commodities alone writes each round's recorded congestions before the round.
    congestions_are_given: bool = False

    def describe(self) -> dict[str, Any]:
        rule = {"name": self.rule.name, "version": self.rule.version, "parameters": self.given}
        return {
            "rule": rule | ({"source": self.rule.user_code.source} if self.rule.user_code else {}),
            "model": self.model.describe(),
            "precision": self.precision,
            "messages": asdict(self.messages),
            "to_verdict": self.to_verdict,
            "first_round": self.first_round,
            "seed": self.seed,
            "on_event": self.on_event,
            "first_unit": self.first_unit,
            "defaults": self.defaults,
        }

    @classmethod
    def restore(cls, description: dict[str, Any], agents_goal: str, limited: bool) -> "Algorithm":
        if description["precision"] not in PRECISIONS:
            raise ValueError("the precision is unknown")
        return cls(
            stored_rule(description["rule"]),
            description["rule"]["parameters"],
            Model.restore(description["model"]),
            description["precision"],
            Messages.of(**description["messages"]),
            agents_goal,
            limited,
            description.get("to_verdict", False),
            int(description.get("first_round", 0)),
            int(description["seed"]),
            description["on_event"],
            float(description["first_unit"]),
            dict(description["defaults"]),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Rules hold functions and classes, so a pickle has what a trajectory would store."""
        return Algorithm.restore, (self.describe(), self.agents_goal, self.limited)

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
        return Algorithm.restore(description, self.agents_goal, self.limited)

    def after(self, events: Iterable[Event]) -> "Algorithm":
        return reduce(Algorithm.with_changes, (e.changes for e in events if e.changes), self)

    @property
    def agents(self) -> Setup:
        agents = self.rule.agents[self.agents_goal]
        return agents if self.model.height.linear else agents.any_height or agents

    @property
    def outline(self) -> Outline:
        return self.agents.outline

    @cached_property
    def state(self) -> dict[str, Piece]:
        """All named state, by its key."""
        agents = self.agents
        # After a local event, the last two flows no longer say what a vertex has told.
        follows = agents.follows_from_flow and not (agents.alternating and self.on_event == LOCAL)
        return {
            piece.key: piece._replace(
                derived=piece.side == "vertex"
                and (follows or piece.name == agents.keeps_imbalance),
                shown=piece.shown or not self.rule.user_code,
            )
            for piece in self.outline.pieces
        }

    @property
    def told(self) -> list[Piece]:
        return [piece for piece in self.state.values() if piece.told]

    @cached_property
    def supply_change(self) -> Piece | None:
        """If the vertices set their supply, this state says how far it is from the one asked."""
        return self.state.get(f"vertex/{SUPPLY_CHANGE}")

    def shown_state(self, side: str) -> dict[str, Piece]:
        """Return the state that a user can ask for, by its name."""
        return {p.name: p for p in self.state.values() if p.side == side and p.shown}

    @property
    def users_function_names(self) -> list[str]:
        """The names of the user's functions that a round would run."""
        curves = [curve.name for curve in (*self.model.curves, self.model.delay) if curve.custom]
        return [self.rule.name] * bool(self.rule.user_code) + curves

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
        return self.messages.history > 1 or any(remembered) or bool(self.outline.port)

    def links(self, expansion: Expansion) -> Array:
        """The edges of each link agent, with −1 for one that is absent."""
        if not self.outline.two_way:
            return np.arange(expansion.edge_count)[:, np.newaxis]
        pairs, settings = expansion.opposite_pairs, self.messages.by_edge
        if settings.shape[1] <= 1:
            return pairs
        # Two edges whose messages travel differently cannot be one agent.
        forth, back = (settings[:, expansion.users_edges[side]] for side in pairs.T)
        apart = (forth != back).any(axis=0) & (pairs[:, 1] >= 0)
        alone = pairs[apart].ravel()
        return np.vstack([pairs[~apart], np.column_stack([alone, np.full(len(alone), -1)])])

    def distortions(self, expansion: Expansion) -> Array:
        """Each vertex's factor. The helpers of a shared link tell the truth."""
        network, factors = expansion.network, np.ones(expansion.vertex_count)
        own = expansion.users_vertices[: network.split_vertex_count]
        factors[: len(own)] = np.broadcast_to(self.messages.distortion, network.vertex_count)[own]
        return factors

    def is_distortable(self, piece: Piece) -> bool:
        """Counts and flags are never distorted."""
        return piece.distortable and piece.kind not in ("int", "bool")

    def message_rows(self, links: int, vertices: int) -> tuple[int, int]:
        """Count the rows for the last few rounds' messages, and the rows for the links' inboxes."""
        return vertices * self.messages.history, 2 * links * self.messages.lossy

    def rows_of_commodities(self, links: int, vertices: int) -> int:
        """Count the rows of all arrays that have a column for every commodity."""
        rows = links + vertices  # These are the flow's and the imbalance's.
        kept = self.agents.keeps_imbalance
        for piece in self.state.values():
            if piece.is_row and not (kept and piece.name == kept):
                own = vertices if piece.side == "vertex" else links
                is_message = piece.told or piece.is_port
                rows += sum(self.message_rows(links, own)) if is_message else own
        return rows

    @cached_property
    def tuning(self) -> Tuning | None:
        return self.agents.tuning

    @property
    def congestion(self) -> Curve:
        return Curve("congestion") if self.model.hard else self.model.congestion

    def labels(self) -> dict[str, str]:
        """Return the labels by which a comparison of runs names the rule and its functions."""
        rule, model = self.rule, self.model
        code = rule.user_code
        own = code.parameters("edge") | code.parameters("vertex") if code else {}
        labels = {"rule": with_parameters(rule.name, own | self.given)}
        if self.agents_goal == FIT:
            labels["height"] = model.height.label
            labels["congestion"] = "hard capacity" if model.hard else model.congestion.label
        return labels | ({} if self.limited else {"delay": model.delay.label})

    def height_arguments(self, expansion: Expansion) -> Array:
        degrees = np.maximum(expansion.degrees, 1)
        return self.model.height.arguments(expansion.users_vertices, degrees)

    def congestion_arguments(self, expansion: Expansion, capacities: Array) -> Array:
        return self.congestion.arguments(expansion.users_edges, capacities)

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
        conditions = Conditions(
            commodities, messages.staleness, messages.mean_sleep, float(gain), self.to_verdict
        )
        values = {n: v for each in (*SIDES, side) for n, v in self.outline.parameters(each).items()}
        values = {name: value for name, value in values.items() if not isinstance(value, list)}
        return self.outline.with_defaults(values | self.given, conditions)

    def capacities(self, expansion: Expansion, problem: Problem) -> tuple[Array, Array]:
        """Capacities as agents see them, and which edges are closed, as all are that could never
        carry anything."""
        rated, closed = expansion.capacities(problem), expansion.spread(problem.failed)
        with np.errstate(over="ignore"):
            capacities = rated.astype(self.precision)
        if self.model.hard:  # Rounding must not add capacity.
            capacities = np.where(capacities > rated, np.nextafter(capacities, 0), capacities)
        if (capacities == 0).any() and not self._prices_zero_capacity():
            closed = closed | (capacities == 0)
        if not self.limited:
            capacities[...] = np.inf
        capacities[closed] = 0
        return capacities, closed

    def negligible_flow(self, problem: Problem) -> float:
        """Return the size below which a flow is dropped.

        A local event changes it only if the largest demand has changed a millionfold.
        """
        unit = flow_unit(problem)
        unit = self.first_unit if 2.0**-20 < self.first_unit / unit < 2.0**20 else unit
        return unit * 2.0 ** (-50 if self.precision == "float32" else -200)

    def _prices_zero_capacity(self) -> bool:
        if self.congestion.linear:
            return not self.model.hard
        value = evaluate(
            self.congestion, np.ones(1), self.congestion.arguments(*np.zeros((2, 1), int))
        )[0, 0]
        return bool(0 < value < math.inf)


def stored_rule(description: dict[str, Any]) -> Definition:
    name, version = description["name"], description["version"]
    if "source" in description and version == users.VERSION:
        return users.definition(name, description["source"])
    rules = list(RULES.values())
    if (name, version) not in [(rule.name, rule.version) for rule in rules]:
        from pdrsim.trajectory.old_formats.wave import VERSION_1, VERSION_2, VERSION_3

        rules = [VERSION_1, VERSION_2, VERSION_3]
    for rule in rules:
        if (rule.name, rule.version) == (name, version) and "source" not in description:
            return rule
    raise InputError(f"The run used version {version} of the rule {name}. Upgrade pdrsim.")


def _parameters_in(description: dict[str, Any]) -> Changes:
    rule, model = description["rule"], description["model"]
    owners = {role: model[role] for role in ("height", "congestion", "delay")}
    sides = {side: code for side, code in rule.get("source", {}).items() if isinstance(code, dict)}
    owners |= sides or {"rule": rule}
    return {name: owner["parameters"] for name, owner in owners.items() if "parameters" in owner}


def flow_unit(problem: Problem) -> float:
    """A power of two near the largest demand, so that dividing by it is exact."""
    return 2.0 ** math.frexp(problem.largest_demand)[1]
