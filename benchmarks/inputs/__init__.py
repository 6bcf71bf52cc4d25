"""The time to read a scenario and its files."""
