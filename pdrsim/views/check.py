from pdrsim.views.text.summary import check_text  # noqa: F401  FORWARD
