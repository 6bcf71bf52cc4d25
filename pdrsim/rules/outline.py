from pdrsim.rules.rule import ALWAYS_AT_HAND, EVERY_NAME, PORT_PREFIXES, RuleAgents  # noqa: F401, E501, I001, RUF100  FORWARD  # fmt: skip
