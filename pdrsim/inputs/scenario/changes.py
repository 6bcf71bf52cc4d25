from pdrsim.inputs.scenario.behaviour import obstacle  # noqa: F401  FORWARD
