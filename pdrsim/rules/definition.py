from pdrsim.rules.catalogue import FIT, LOCAL, ON_EVENT, RESTART, RuleDefinition, Prices  # noqa: F401, E501, I001, RUF100  FORWARD  # fmt: skip
from pdrsim.rules.rule import Explanation, NetworkSurvey, Values  # noqa: F401, E501, I001, RUF100  FORWARD  # fmt: skip
