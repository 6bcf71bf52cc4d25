"""A search for the root of a decreasing function, one step at a time, as a kernel can take it."""

from pdrsim.support.arrays import Real

MOST_STEPS, TRUSTED_STEPS = 200, 8


def narrow(
    low: Real, high: Real, trial: Real, gap: Real, last: Real, last_gap: Real, bisect: bool
) -> tuple[Real, Real, Real]:
    """Take one step of a safeguarded secant search.

    Given the function's value `gap` at `trial`, return the new bracket and the next trial.
    """
    low = trial if gap > 0 else low
    high = high if gap > 0 else trial
    secant = trial - (trial - last) * (gap / (gap - last_gap))
    inside = (secant > low) & (secant < high) & (not bisect)
    return low, high, secant if inside else 0.5 * (low + high)


def must_bisect(step: int) -> bool:
    """A search that drags on bisects every other step, which guarantees that it ends."""
    return (step >= TRUSTED_STEPS) & (step % 2 == 0)
