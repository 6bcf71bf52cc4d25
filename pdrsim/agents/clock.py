"""The few numbers that all agents share and that change between rounds, in one small array."""

from typing import Any

from pdrsim.compiler.views import FLOAT64, REAL, Number

# A rule may tune these global signals now and then. Each is recorded and resumed by its name.
TUNED = ("weight", "headroom")
CLOCK = (
    "round",  # The rounds that are over.
    "streak",  # The rounds since the last restart.
    "last_objective",
    "halted",
    "failed",  # A user's code has raised an exception.
    "logged",  # The rounds of this batch that are over.
    # The host sets the rest before it launches a batch of rounds.
    "batch",  # The rounds in it.
    "traced",  # The rounds whose loads and congestions are kept for the recorder.
    "acting",  # Otherwise vertices only add up their imbalances.
    "observing",  # Vertices store their imbalances.
    "restarting",  # Vertices step as they do in round 0.
    "touched_only",  # Only the vertices that an event has just touched step.
    "probing",  # The residual is worked out.
    "stable",  # A residual so small halts the batch. A negative tolerance never does.
    "change",  # A change in the objective so small halts the batch.
    *TUNED,
)
ROUND, STREAK = CLOCK.index("round"), CLOCK.index("streak")
LAST_OBJECTIVE, HALTED = CLOCK.index("last_objective"), CLOCK.index("halted")
FAILED, LOGGED = CLOCK.index("failed"), CLOCK.index("logged")
BATCH, TRACED = CLOCK.index("batch"), CLOCK.index("traced")
ACTING, PROBING = CLOCK.index("acting"), CLOCK.index("probing")
STABLE, CHANGE = CLOCK.index("stable"), CLOCK.index("change")
FIRST_TUNED = CLOCK.index(TUNED[0])


def from_clock(name: str, kind: str = REAL) -> Any:
    """A member by which an agent reads one entry."""
    return Number(None, kind, f"clock.{name}", stored=FLOAT64, fixed=True)
