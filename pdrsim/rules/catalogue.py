"""The list of rules. A rule whose arithmetic changes is listed again, after its old version."""

from pdrsim.rules import accelerated, agd, eso, gdm

ALL_VERSIONS = (accelerated.RULE, eso.RULE, agd.RULE, gdm.RULE)
RULES = {rule.name: rule for rule in ALL_VERSIONS}
