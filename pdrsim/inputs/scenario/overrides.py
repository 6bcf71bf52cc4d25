from pdrsim.inputs.scenario.yaml_tree import Override, Settings, override, overrides_of, parse_setting  # noqa: F401, E501, I001  FORWARD  # fmt: skip
