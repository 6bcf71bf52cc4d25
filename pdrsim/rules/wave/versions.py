"""The released versions of wave. They have the same agents, with different settings."""

from dataclasses import replace
from functools import partial
from typing import Any

from pdrsim.agents.declaration import Parameter, parameters_of
from pdrsim.agents.messages import Messages
from pdrsim.rules.definition import (
    FIT,
    Agents,
    Conditions,
    Definition,
    Explanation,
    Prices,
    Values,
)
from pdrsim.rules.wave import tuning
from pdrsim.rules.wave.ageing import AgeingLink, AgeingTabulatedVertex, AgeingVertex
from pdrsim.rules.wave.costs import DelayLink, FreeLink, PotentialVertex, ShortfallVertex, TollLink
from pdrsim.rules.wave.fit import (
    FitLink,
    RememberingVertex,
    RootFindingVertex,
    TabulatedVertex,
    span_at,
)
from pdrsim.rules.wave.link import Wave

PARAMETERS = {"step": Parameter(None, exclusive=(0,)), **parameters_of(Wave)}
PULL = 6.0  # In each round, H moves PULL / age of the way to H̄.


def complete(
    values: Values, conditions: Conditions, least: tuple[float, float] = (0.05, 0.2)
) -> Values:
    """A vertex must look further ahead than its messages are stale, and step less to match.

    With perfect messages it looks ahead by `least`, which has one value for the goal fit and one
    for the others. The step is 96% of the most that is stable. The factors on the messages' age
    were measured.
    """
    age, sleep = conditions.messages.staleness, conditions.messages.mean_sleep
    look_ahead = values.get(
        "look_ahead", least[conditions.pursuit != FIT] + 4 * age + sleep / (1 - sleep)
    )
    return {
        "step": 0.96 / ((look_ahead + 0.5) * (1 + 1.1 * age)),
        "look_ahead": look_ahead,
        "leak": 3.0,  # With 1.5 or 6, at least one city network takes over a third more rounds.
        "max_span": 1e30,
        # More headroom or slower fading saves rounds on cities, but costs rounds near full load.
        "headroom": 0.05 * conditions.to_verdict,
        "fading": 30.0,
        "pull": PULL,
        **values,
    }


def complete_version_2(values: Values, conditions: Conditions) -> Values:
    own = {"headroom": 0.03 * conditions.to_verdict, "fading": 60.0}
    return complete(own | values, conditions, least=(0.1, 0.2))


def complete_version_1(values: Values, conditions: Conditions) -> Values:
    """Version 1 has no headroom and no pull, and caps its span under a nonlinear height."""
    own = {"headroom": 0.0, "pull": 0.0} | (
        {} if conditions.model.height.linear else {"max_span": 30.0}
    )
    return complete(own | values, conditions, least=(0.1, 0.5))


def overreaches(values: Values, messages: Messages) -> bool:
    """Whether a step or a look-ahead that the user has set is unstable under these messages."""
    age, look_ahead = messages.staleness, values["look_ahead"]
    too_long = values["step"] * (1 + 2 * look_ahead) * (1 + age) > 2
    return bool(messages.by_edge.any()) and (too_long or look_ahead < age)


def _pricing(held_back: str) -> Explanation:
    return Explanation(
        "A vertex tells a potential, which falls while it lacks flow. A link adds its step, times "
        f"the commodity's size and the drop in that, to its net flow, less what {held_back} back.",
        "potential",
        lambda values: values["step"] * values["weight"] * values["sizes"],
    )


REMEMBERING = Explanation(
    "A vertex tells a remembered height, which builds up while its imbalance lasts. A link adds "
    "its step times the drop in that to its net flow, less what its congestion holds back.",
    "remembered height",
    lambda values: values["step"] * (values["weight"] or 1),
)


def _reach_at_age(values: dict[str, Any]) -> float:
    last_event = max(values[end]["last_event"] for end in ("tail", "head"))
    age = max(values["streak"] - last_event, 1)
    span = span_at(age, values["look_ahead"], values["leak"], values["max_span"])
    return values["step"] * (values["weight"] or 1) * span


AGEING = Explanation(
    "A vertex tells a remembered height, which builds up while its imbalance lasts. A link adds "
    "the drop in that to its net flow, times a step that grows with its age, less what its "
    "congestion holds back.",
    "remembered height",
    _reach_at_age,
)

_agents = partial(Agents, interpretable=True)
FITTING = _agents(
    RememberingVertex, FitLink, REMEMBERING, (TabulatedVertex, FitLink), tuning.BY_SLOPE
)
CHEAPEST = _agents(
    PotentialVertex, TollLink, _pricing("its cost and toll hold"), tuning=tuning.BY_COST
)
EQUILIBRIUM = CHEAPEST._replace(edge=DelayLink, explanation=_pricing("its delay holds"))
MOST = _agents(ShortfallVertex, FreeLink, _pricing("its toll holds"), tuning=tuning.BY_VALUE)

WITH_COSTS = {"cheapest": CHEAPEST, "equilibrium": EQUILIBRIUM, "most": MOST}
LOCAL_FITTING = _agents(
    AgeingVertex, AgeingLink, AGEING, (AgeingTabulatedVertex, AgeingLink), tuning.BY_SLOPE
)

VERSION_3 = Definition(
    "wave",
    3,
    {FIT: LOCAL_FITTING} | {goal: a._replace(shrinks_flow=True) for goal, a in WITH_COSTS.items()},
    PARAMETERS,
    complete,
    overreaches,
    Prices.SHARP,
    only_to_fit=("leak", "max_span", "headroom", "fading"),
)
VERSION_2 = replace(
    VERSION_3,
    version=2,
    complete=complete_version_2,
    agents={FIT: FITTING, **WITH_COSTS},
)
VERSION_1 = Definition(
    "wave",
    1,
    {
        FIT: FITTING._replace(any_height=(RootFindingVertex, FitLink), tuning=None),
        "cheapest": CHEAPEST._replace(tuning=tuning.HALFWAY, equal_sizes=True),
        "equilibrium": EQUILIBRIUM._replace(
            tuning=tuning.HALFWAY, equal_sizes=True, rescales_delays=False
        ),
    },
    {name: PARAMETERS[name] for name in ("step", "look_ahead", "leak", "max_span")},
    complete_version_1,
    overreaches,
    Prices.SHARP,
)
