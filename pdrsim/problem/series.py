from pdrsim.problem.demands import Series  # noqa: F401  FORWARD
