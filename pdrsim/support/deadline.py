from pdrsim.support.background import Overdue, checkpoint, deadline, lone_checkpoint  # noqa: F401  FORWARD  # fmt: skip
