from pdrsim.problem.problem import Named  # noqa: F401  FORWARD
from pdrsim.support.arrays import matches  # noqa: F401  FORWARD
