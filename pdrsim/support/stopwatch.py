from pdrsim.support.background import Stopwatch, section  # noqa: F401  FORWARD
