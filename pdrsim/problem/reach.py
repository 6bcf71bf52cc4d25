from pdrsim.problem.problem import pathless, reachable_amounts  # noqa: F401  FORWARD
