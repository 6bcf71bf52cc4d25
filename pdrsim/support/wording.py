from pdrsim.support.errors import MOST_NAMED, aligned, amount, cost_range, listed, percent, rounded  # noqa: F401  FORWARD  # fmt: skip
