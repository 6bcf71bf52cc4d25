"""The few numbers that all agents share and that change between rounds, in one small array."""

from typing import Any

from pdrsim.compiler.views import FLOAT64, REAL, Number

# A rule may tune these global signals now and then. Each is recorded and resumed by its name.
# "headroom" is a factor on wave_goals.MOST_HEADROOM, and not wave's parameter of that name.
TUNED = ("weight", "headroom")
CLOCK = (
    "round",  # The rounds that are over.
    "streak",  # The rounds since the last restart.
    "last_objective",
    "halted",
    "failed",  # A user's code has raised an exception.
    "logged",  # The rounds of this batch that are over.
    # The host sets the rest before it launches a batch of rounds.
    "batch",  # The number of rounds in the batch.
    "traced",  # The rounds whose loads and congestions are kept for the recorder.
    "acting",  # Vertices step. If this is 0, they only add up their imbalances.
    "observing",  # Vertices store their imbalances.
    "restarting",  # Vertices step as they do in round 0.
    "touched_only",  # Only the vertices that an event has just touched step.
    "probing",  # The residual is worked out.
    "tracking",  # The probe finds how far the flow has moved, and not the residual.
    "stable",  # A probe's result at or below this halts the batch, so a negative value never does.
    "deliver",  # Unless this is 0, the batch halts once this share of the traffic is delivered.
    "stride",  # Only a round whose number is a multiple of this halts for what is delivered.
    "change",  # The batch halts when 2z changes by less than this in a round.
    *TUNED,
)
ROUND, STREAK = CLOCK.index("round"), CLOCK.index("streak")
LAST_OBJECTIVE, HALTED = CLOCK.index("last_objective"), CLOCK.index("halted")
FAILED, LOGGED = CLOCK.index("failed"), CLOCK.index("logged")
BATCH, TRACED = CLOCK.index("batch"), CLOCK.index("traced")
ACTING, PROBING = CLOCK.index("acting"), CLOCK.index("probing")
STABLE, CHANGE = CLOCK.index("stable"), CLOCK.index("change")
TRACKING = CLOCK.index("tracking")
DELIVER, STRIDE = CLOCK.index("deliver"), CLOCK.index("stride")
FIRST_TUNED = CLOCK.index(TUNED[0])


def from_clock(name: str, kind: str = REAL) -> Any:
    """Declare a member through which an agent reads one entry of the clock."""
    return Number(None, kind, f"clock.{name}", stored=FLOAT64, fixed=True)
