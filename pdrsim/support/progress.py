from pdrsim.support.background import Show, show_progress, showing_progress  # noqa: F401  FORWARD
