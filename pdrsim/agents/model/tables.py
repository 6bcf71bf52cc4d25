from pdrsim.agents.tables import Cells, Tables, tabulate  # noqa: F401, E501, I001, RUF100  FORWARD  # fmt: skip
