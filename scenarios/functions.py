"""The height and congestion of custom.yaml."""


def stiffening(imbalance: float, degree: float, gain: float = 1.0) -> float:
    x = imbalance / degree
    return x + gain * x**3


def queue(overload: float, capacity: float) -> float:
    """A small link minds the same overload more than a large one does."""
    return overload * (1 + overload / capacity)
