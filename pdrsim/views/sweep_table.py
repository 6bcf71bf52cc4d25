from pdrsim.views.text.sweep import _record  # noqa: F401  FORWARD
