"""The built-in rules by name, each with its classes for every goal and height."""

from typing import Any

from pdrsim.agents.messages import Messages
from pdrsim.agents.sharing import DelaySharing, TollSharing
from pdrsim.rules import accelerated, agd, any_height, eso, gdm, wave, wave_any_height, wave_goals
from pdrsim.rules import wave_tuning as tuning
from pdrsim.rules.definition import FIT, Definition, Explanation, Setup, Values
from pdrsim.rules.outline import BuiltInOutline
from pdrsim.rules.rule import Rule


def under_both_heights(linear: Rule, other: Rule, explanation: Explanation, **more: Any) -> Setup:
    agents = Setup(BuiltInOutline(linear), explanation, **more)
    return agents._replace(any_height=agents._replace(outline=BuiltInOutline(other)))


# The paper's rules, and the accelerated one.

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

ESO = Definition(
    "eso",
    1,
    {FIT: under_both_heights(eso.rule, any_height.rule, EXACT, follows_from_flow=True)},
    diverges=lambda values, messages: messages.staleness > 2.5,  # This limit was measured.
)
AGD = Definition(
    "agd", 1, {FIT: under_both_heights(agd.rule, agd.any_height, GRADIENT, follows_from_flow=True)}
)
GDM = Definition(
    "gdm",
    1,
    {FIT: under_both_heights(gdm.rule, gdm.any_height, WITH_MOMENTUM, follows_from_flow=True)},
    diverges=lambda values, messages: messages.staleness > 0,
)
_AHEAD: Any = {"follows_from_flow": True, "restarts": True, "alternating": "last_flow"}
ACCELERATED = Definition(
    "accelerated",
    1,
    {FIT: under_both_heights(accelerated.rule, accelerated.any_height, FROM_AHEAD, **_AHEAD)},
    diverges=lambda values, messages: messages.staleness > 0,
)


# Wave.


def overreaches(values: Values, messages: Messages) -> bool:
    """Whether a step or a look-ahead that the user has set is unstable under these messages."""
    age, look_ahead = messages.staleness, values["look_ahead"]
    too_long = values["step"] * (1 + 2 * look_ahead) * (1 + age) > 2
    return bool(messages.by_edge.any()) and (too_long or look_ahead < age)


def _reach_at_age(values: dict[str, Any]) -> float:
    last_event = max(values[end]["last_event"] for end in ("tail", "head"))
    parameters = wave.Wave()
    vars(parameters).update(values)
    span = parameters.span(max(values["streak"] - last_event, 1))
    return values["step"] * (values["weight"] or 1) * span


AGEING = Explanation(
    "A vertex tells a remembered height, which builds up while its imbalance lasts. A link adds "
    "the drop in that to its net flow, times a step that grows with its age, less what its "
    "congestion holds back.",
    "remembered height",
    _reach_at_age,
)


def wave_agents(rule: Rule, explanation: Explanation, **more: Any) -> Setup:
    outline = BuiltInOutline(rule)
    return Setup(outline, explanation, keeps_imbalance="last_imbalance", interpretable=True, **more)


def _with_prices(rule: Rule, held_back: str, **more: Any) -> Setup:
    explanation = Explanation(
        "A vertex tells a potential, which falls while it lacks flow. A link adds its step, times "
        f"the commodity's size and the drop in that, to its net flow, less what {held_back} back.",
        "potential",
        lambda values: values["step"] * values["weight"] * values["sizes"],
    )
    more = {"sharing": TollSharing, "tuning": tuning.BY_COST} | more
    return wave_agents(rule, explanation, shrinks_flow=True, **more)


def wave_to_fit(linear: Rule, other: Rule, explanation: Explanation) -> Setup:
    tabulated = wave_agents(other, explanation, tuning=tuning.BY_SLOPE, tabulates=True)
    return wave_agents(linear, explanation, any_height=tabulated)


WAVE = Definition(
    "wave",
    4,
    {
        FIT: wave_to_fit(wave.rule, wave_any_height.rule, AGEING),
        "cheapest": _with_prices(wave_goals.cheapest, "its cost and toll hold"),
        "equilibrium": _with_prices(
            wave_goals.equilibrium, "its delay holds", sharing=DelaySharing
        ),
        "most": _with_prices(wave_goals.most, "its toll holds", tuning=tuning.BY_VALUE),
    },
    overreaches,
    only_to_fit=("leak", "one_way_damping", "max_span", "headroom", "fading"),
)

RULES = {rule.name: rule for rule in (WAVE, ACCELERATED, ESO, AGD, GDM)}
