from pdrsim.views.text.summary import credit, headline  # noqa: F401  FORWARD
