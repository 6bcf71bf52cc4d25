"""The largest scale of the demands that fits, as two bounds and nothing else."""

import math

from pdrsim.planning.router.intervals import Intervals
from pdrsim.planning.router.job import Job
from pdrsim.problem.problem import Problem

GAP = 1e-3


def limit_of(problem: Problem) -> tuple[float, float]:
    """The limit of a series is that of its worst interval."""
    job = Job(problem)
    if problem.demands.series:
        intervals = Intervals(job, GAP)
        intervals.find_worst(GAP)
        return float(intervals.lower.min()), float(intervals.upper.min())
    job.to_margin(GAP, GAP)
    assert job.router is not None
    upper = float(job.router.pricing.bound)
    return min(1 / job.router.worst if job.router.worst else math.inf, upper), upper
