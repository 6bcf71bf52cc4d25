"""Metrics are functions of a frame. docs/experiments.md makes a study of this one."""


def worst_served(frame):
    """The least share of its traffic that any origin gets delivered."""
    waiting = frame.imbalance.clip(min=0).sum(axis=0)
    asked = frame.asked.clip(min=0).sum(axis=0)
    return max(1 - (waiting / asked).max(), 0)
