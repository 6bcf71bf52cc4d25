from pdrsim.problem.generators import NETWORK_GENERATORS  # noqa: F401  FORWARD
