from pdrsim.planning.door import limit_of  # noqa: F401  FORWARD
