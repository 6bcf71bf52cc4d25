"""The one driver loop: step, events, stop and record. Replay and resume re-enter it."""
