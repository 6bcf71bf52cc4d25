from pdrsim.support.team import launched  # noqa: F401  FORWARD
