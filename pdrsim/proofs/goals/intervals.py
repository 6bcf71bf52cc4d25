"""What the answers for the intervals of a series say together.

An outcome holds a goal's findings for one interval, with its label, its rounds and why it ended.
"""

import math
from collections.abc import Sequence
from typing import Any

from pdrsim.proofs.goals.findings import Numbers

LISTED = ("interval", "verdict", "rounds", "bounds", "delivered")
TOTALS = (
    "cost",
    "carried",
    "asked",
    "traffic",
    "gap",
)  # Listed too, under the goals that have them.
CULPRITS = ("overloaded", "stranded")


def standing(outcome: Numbers) -> tuple[int, float]:
    """The worst outcome has the lowest standing."""
    upper = math.inf if outcome.bounds.upper is None else outcome.bounds.upper
    return {"infeasible": 0, "undecided": 1}.get(outcome.verdict, 2), upper


def combined(outcomes: Sequence[Numbers], count: int) -> dict[str, Any]:
    """The fields of a summary, from the outcomes of the first of `count` intervals."""
    verdicts, whole = {outcome.verdict for outcome in outcomes}, len(outcomes) == count
    worst = min(outcomes, key=standing, default=None)
    troubled = worst if worst and standing(worst)[0] < 2 else Numbers()
    verdict = verdicts.pop() if whole and len(verdicts) == 1 else "undecided"
    bounds = {
        side: min((o.bounds[side] for o in outcomes if o.bounds[side] is not None), default=None)
        for side in ("lower", "upper")
    }
    return {
        "verdict": "infeasible" if troubled.get("verdict") == "infeasible" else verdict,
        "bounds": Numbers(bounds if whole else bounds | {"lower": 0.0}),
        "interval": troubled.get("interval"),
        **{key: troubled.get(key, []) for key in CULPRITS},
        "intervals": [
            Numbers({key: outcome[key] for key in (*LISTED, *TOTALS) if key in outcome})
            for outcome in outcomes
        ],
    }
