"""Settle a run whose flow all but fits, where the last overload or shortfall is slow to go.

The agents' flow is kept but for a small share. The centralised router then places what is left of
each demand in the capacity that is left, or finds prices that show why it cannot.
"""

from dataclasses import replace

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.planning.router.job import Job
from pdrsim.planning.router.router import Router
from pdrsim.proofs.goals.goal import Goal
from pdrsim.proofs.prices import bound_from
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.proofs.routing import added_slabs, routing_of

KEPT = 0.99  # Of the agents' flow. The rest lets one demand make way for another.
GAP = 0.01  # The router's part of a cost is so small that it need be no closer.
# A flow all but fits if its routing overloads nothing by more than this share. After some rounds
# the share grows with them, because rounding or a fading headroom may never let it get so close.
NEARLY, NEARLY_ROUNDS = 1e-4, 500
# Most of the slack is added to the capacities, where it is a wide margin for so little traffic.
SLACK_AS_CAPACITY, SLACK_FOR_ROUTER = 0.9, 0.09
FINAL_PATIENCE = 10_000  # A run's last proof is completed as one after so many rounds would be.


def nearly_full(since: int) -> float:
    """The worst utilisation of a routing that is worth completing."""
    return 1 + NEARLY * max(since / NEARLY_ROUNDS, 1)


def completed(goal: Goal, prover: Prover, engine: Engine, since: int) -> Proof:
    """Prove with the completed routing and the router's prices, `since` rounds after a change."""
    passes = prover.schedule(engine).router_passes(since)
    graph, problem = prover.graph, prover.problem
    own, carried = prover.trimmed(engine, KEPT)
    spare = problem.rated * (1 + SLACK_AS_CAPACITY * goal.slack) - problem.network.pooled(own.load)
    demands = replace(problem.demands, amounts=problem.amounts - carried, series=None)
    rest = replace(problem, demands=demands, scale=1.0, rated=np.maximum(spare, 0))
    router = Router(graph.with_problem(rest), prover.team)
    job = Job(rest, prover.team, router=router, most_passes=passes)
    replace(goal, slack=SLACK_FOR_ROUTER * goal.slack, gap=GAP).route(job)
    assert job.router is not None
    # The goal may have put another router in the job. The prices are still the first one's.
    found = job.router.prove(goal.slack, prover.keep).routing
    slabs = list(map(added_slabs, own.slabs, found.slabs))
    pricing = min(
        (bound_from(graph, prover.workspace, p) for p in (router.pricing.prices, router.prices)),
        key=lambda pricing: pricing.bound,
    )
    return Proof(graph, routing_of(graph, own.load + found.load, slabs), pricing, goal.slack)
