from pdrsim.problem.events import Churn  # noqa: F401  FORWARD
