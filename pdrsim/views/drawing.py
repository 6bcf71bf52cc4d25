from pdrsim.views.figures.charts import LINES, styled  # noqa: F401  FORWARD
