"""Runs of the agents: from zero, resumed, forked, by hand, or many at once. Begin with run.py."""
