from pdrsim.engine.region import multilevel, slices  # noqa: F401  FORWARD
