from pdrsim.trajectory.inspection import find_commodity, find_edge, find_vertex  # noqa: F401  FORWARD  # fmt: skip
