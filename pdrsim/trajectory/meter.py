from pdrsim.trajectory.frames import Meter, for_summary  # noqa: F401  FORWARD  # fmt: skip
