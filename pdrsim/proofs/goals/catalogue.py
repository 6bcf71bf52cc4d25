"""The goals, each with its usual gap."""

from pdrsim.proofs.goals.findings import Answer, Findings
from pdrsim.proofs.goals.fit import Fit
from pdrsim.proofs.goals.goal import Goal
from pdrsim.proofs.goals.least_cost import Cheapest, Equilibrium
from pdrsim.proofs.goals.most import Most

DEFAULT, MOST = Fit(), Most(1e-3)
GOALS: dict[str, Goal] = {
    goal.name: goal for goal in (DEFAULT, Cheapest(1e-3), Equilibrium(1e-4), MOST)
}


def answer_of(found: Findings) -> Answer:
    return GOALS[found.goal].answer(found)
