from pdrsim.rules.catalogue import FIT, LOCAL, ON_EVENT, RESTART, Definition, Prices  # noqa: F401, E501, I001, RUF100  FORWARD  # fmt: skip
from pdrsim.rules.rule import Explanation, Survey, Values  # noqa: F401, E501, I001, RUF100  FORWARD  # fmt: skip
