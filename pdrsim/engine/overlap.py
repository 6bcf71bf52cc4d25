from pdrsim.engine.schedule import OVERLAPPING_ROUNDS, SMALLEST_OVERLAPPED  # noqa: F401  FORWARD
