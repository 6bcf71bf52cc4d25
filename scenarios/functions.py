"""The height and congestion of custom.yaml."""


def stiffening(imbalance: float, degree: float, gain: float = 1.0) -> float:
    x = imbalance / degree
    return x + gain * x**3


def queue(overload: float, capacity: float, steepness: float = 100.0) -> float:
    """It pushes back ever harder, and a small link minds an overload more than a large one."""
    return overload * (1 + steepness * overload / capacity)
