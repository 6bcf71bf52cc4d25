"""A run's file: recorder.py records each round, reader.py opens it, and replay.py recomputes."""
