from pdrsim.views.figures.charts import Plot  # noqa: F401  FORWARD
