from pdrsim.support.arrays import PRECISIONS, Real, real, reciprocal  # noqa: F401  FORWARD
