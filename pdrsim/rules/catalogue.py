"""Rules by name and version, each with its agents for every goal and height.

To add a built-in rule:

1. Write a file like eso.py, which ends in a pdrsim.Rule.
2. Define it below, as RuleDefinition("name", 1, {FIT: RuleAgents(rule, Explanation("..."))}).
3. Add that to RULES.

Those classes then act under any height, unless RuleAgents is given others as `any_height`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from types import SimpleNamespace
from typing import Any

from pdrsim.agents.declaration import Parameter
from pdrsim.agents.messages import Messages
from pdrsim.agents.sharing import DelaySharing, TollSharing
from pdrsim.rules import accelerated, agd, any_height, eso, gdm, wave, wave_any_height, wave_goals
from pdrsim.rules.rule import Explanation, Rule, RuleAgents, Values
from pdrsim.rules.users.code import UsersCode
from pdrsim.support.errors import InputError

FIT = "fit"  # Every rule has agents for this goal, which lower z.
# After an event, either the agents that it touches take it in, or all begin again from their flow.
ON_EVENT = LOCAL, RESTART = "local", "restart"
USERS_VERSION = 1
# All versions of wave give these arguments to RuleAgents, which save memory and time.
WAVE_SAVINGS: dict[str, Any] = {"keeps_imbalance": "last_imbalance", "interpretable": True}


class Prices(Enum):
    """What an edge's congestion says of the worth of its capacity."""

    SHARP = "sharp"
    # The price comes from a small difference of large loads, so rounding blurs it.
    BLURRED = "blurred"
    ABSENT = "absent"  # The rule caps the load, so even a full edge has no congestion.


@dataclass(frozen=True, eq=False)
class RuleDefinition:
    name: str
    version: int  # The version is stored with a run. Any change to the algorithm needs a new one.
    agents: Mapping[str, RuleAgents]  # The key is the goal that the agents pursue.
    diverges: Callable[[Values, Messages], bool] = lambda values, messages: False
    user_code: UsersCode | None = None
    only_to_fit: tuple[str, ...] = ()  # The agents of other goals ignore these parameters.

    def describe(self) -> dict[str, Any]:
        """The plain data from which `stored_rule` gives the rule again."""
        source = {"source": self.user_code.source} if self.user_code else {}
        return {"name": self.name, "version": self.version, **source}

    def __reduce__(self) -> str | tuple[Any, ...]:
        """A pickle cannot hold a rule's functions and classes, so it has the description."""
        return stored_rule, (self.describe(), ())

    @property
    def parameters(self) -> dict[str, tuple[str, Parameter]]:
        """The kind and the range of each parameter, by its name in a scenario."""
        return {
            name: (kind, Parameter(side["parameters"][name], *side["limits"][name]))
            for side in self.agents[FIT].sides.values()
            for name, kind in side["kinds"].items()
        }

    @property
    def prices(self) -> Prices:
        agents = self.agents[FIT]
        if agents.share == "capacity":
            return Prices.ABSENT
        return Prices.SHARP if agents.two_way and agents.share == "congestion" else Prices.BLURRED


def users_rule(name: str, source: dict[str, Any]) -> RuleDefinition:
    code = UsersCode(name, source)
    return RuleDefinition(name, USERS_VERSION, {FIT: code}, user_code=code)


def stored_rule(description: dict[str, Any], retired: Iterable[RuleDefinition]) -> RuleDefinition:
    name, version = description["name"], description["version"]
    if "source" in description and version == USERS_VERSION:
        return users_rule(name, description["source"])
    for rule in (*RULES.values(), *retired):
        if (rule.name, rule.version) == (name, version) and "source" not in description:
            return rule
    raise InputError(f"The run used version {version} of the rule {name}. Upgrade pdrsim.")


# The paper's rules, and the accelerated one.


def _to_fit(linear: Rule, any_height: Rule, how: Explanation, **more: Any) -> dict[str, RuleAgents]:
    """The agents of a rule whose vertices remember nothing, and that has two pairs of classes."""
    agents = RuleAgents(any_height, how, follows_from_flow=True, **more)
    return {FIT: replace(agents, rule=linear, any_height=agents)}


def _are_stale(values: Values, messages: Messages) -> bool:
    return messages.staleness > 0


EXACT = Explanation(
    "An edge moves the flow that would level its two ends, less what its congestion holds back.",
    reach=lambda values: 1 / values["gains"] if "gains" in values else None,
)
GRADIENT = Explanation(
    "An edge adds its rate times the potential difference, unless that would raise its bound on z."
)
WITH_MOMENTUM = Explanation(
    "An edge adds its rate times the potential difference, and its momentum from earlier rounds."
)
FROM_AHEAD = Explanation(
    "An edge carries on its last move, and from there levels the forecasts of its two ends.",
    "forecast",
    heard=lambda streak: "forecast" if streak else "present",
)

ESO = RuleDefinition(
    "eso",
    1,
    _to_fit(eso.rule, any_height.rule, EXACT),
    diverges=lambda values, messages: messages.staleness > 2.5,  # This limit was measured.
)
AGD = RuleDefinition("agd", 1, _to_fit(agd.rule, agd.any_height, GRADIENT))
GDM = RuleDefinition(
    "gdm", 1, _to_fit(gdm.rule, gdm.any_height, WITH_MOMENTUM), diverges=_are_stale
)
_AHEAD = _to_fit(
    accelerated.rule, accelerated.any_height, FROM_AHEAD, restarts=True, alternating="last_flow"
)
ACCELERATED = RuleDefinition("accelerated", 1, _AHEAD, diverges=_are_stale)


# Wave.


def overreaches(values: Values, messages: Messages) -> bool:
    """Whether a step or a look-ahead that the user has set is unstable under these messages."""
    age, look_ahead = messages.staleness, values["look_ahead"]
    too_long = values["step"] * (1 + 2 * look_ahead) * (1 + age) > 2
    return bool(messages.by_edge.any()) and (too_long or look_ahead < age)


def ageing(span: Callable[[Any, float], float]) -> Explanation:
    """`span` is the method that gives an agent's span from its parameters and its age."""

    def reach(values: dict[str, Any]) -> float:
        last_event = max(values[end]["last_event"] for end in ("tail", "head"))
        age = max(values["streak"] - last_event, 1)
        step = values["step"] * (values.get("connector_share", 1) if values["connector"] else 1)
        return step * (values["weight"] or 1) * span(SimpleNamespace(**values), age)

    move = (
        "A vertex tells a remembered height, which builds up while its imbalance lasts. A link "
        "adds the drop in that to its net flow, times a step that grows with its age, less what "
        "its congestion holds back."
    )
    return Explanation(move, "remembered height", reach)


def wave_to_fit(linear: Rule, other: Rule, explanation: Explanation) -> RuleAgents:
    tuning = wave_any_height.BY_SLOPE
    tabulated = RuleAgents(other, explanation, tuning=tuning, tabulates=True, **WAVE_SAVINGS)
    return RuleAgents(linear, explanation, tabulated, **WAVE_SAVINGS)


def _with_prices(rule: Rule, held_back: str, **more: Any) -> RuleAgents:
    explanation = Explanation(
        "A vertex tells a potential, which falls while it lacks flow. A link adds its step, times "
        f"the commodity's size and the drop in that, to its net flow, less what {held_back} back.",
        "potential",
        lambda values: values["step"] * values["weight"] * values["sizes"],
    )
    more = {"sharing": TollSharing, "tuning": wave_goals.BY_COST, **more}
    return RuleAgents(rule, explanation, shrinks_flow=True, **WAVE_SAVINGS, **more)


WAVE = RuleDefinition(
    "wave",
    4,
    {
        FIT: wave_to_fit(wave.rule, wave_any_height.rule, ageing(wave.Wave.span)),
        "cheapest": _with_prices(wave_goals.cheapest, "its cost and toll hold"),
        "equilibrium": _with_prices(
            wave_goals.equilibrium, "its delay holds", sharing=DelaySharing
        ),
        "most": _with_prices(wave_goals.most, "its toll holds", tuning=wave_goals.BY_VALUE),
    },
    overreaches,
    only_to_fit=("leak", "one_way_damping", "connector_share", "max_span", "headroom", "fading"),
)

RULES = {rule.name: rule for rule in (WAVE, ACCELERATED, ESO, AGD, GDM)}
