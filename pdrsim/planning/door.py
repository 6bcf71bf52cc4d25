"""The one module through which the packages below `planning` reach the centralised router.

Import from it inside the function that needs it, so that a run from zero never loads the router.
"""

import math

from pdrsim.planning.router.intervals import Intervals
from pdrsim.planning.router.job import Job
from pdrsim.problem.problem import Problem
from pdrsim.proofs import verify
from pdrsim.proofs.proof import Proof

LIMIT_GAP = 1e-3


def limit_of(problem: Problem) -> tuple[float, float]:
    """Bound the largest scale of the demands that fits, in the worst interval of a series."""
    job = Job(problem)
    if problem.demands.series:
        intervals = Intervals(job, LIMIT_GAP)
        intervals.find_worst(LIMIT_GAP)
        return float(intervals.lower.min()), float(intervals.upper.min())
    job.to_margin(LIMIT_GAP, LIMIT_GAP)
    assert job.router is not None
    upper = float(job.router.pricing.bound)
    return min(1 / job.router.worst if job.router.worst else math.inf, upper), upper


def tightest_proof(problem: Problem, slack: float) -> Proof:
    """The router's proof of the margin, as tight as it can make it."""
    job = Job(problem)
    job.to_margin(verify.ROUNDING, slack)
    assert job.router is not None
    return job.router.prove(slack, True)
