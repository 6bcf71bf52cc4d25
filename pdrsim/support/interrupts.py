from pdrsim.support.background import hold_interrupt, release_interrupt  # noqa: F401  FORWARD
