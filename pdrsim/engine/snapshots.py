from pdrsim.engine.arrays import Snapshots  # noqa: F401  FORWARD
