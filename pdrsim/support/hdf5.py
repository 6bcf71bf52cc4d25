from pdrsim.support.files import open_file, outside_reference  # noqa: F401  FORWARD
