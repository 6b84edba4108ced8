"""95% intervals."""

import math

Z = 1.959963984540054


def binomial_interval(errors: float, shots: float) -> tuple[float, float]:
    """The Clopper-Pearson interval."""
    from scipy.special import betaincinv

    low = betaincinv(errors, shots - errors + 1, 0.025) if errors > 0 else 0.0
    high = betaincinv(errors + 1, shots - errors, 0.975) if errors < shots else 1.0
    return float(low), float(high)


def margin(stderr: float, step: float, curvature: float = 0.0) -> float:
    """How far the truth may lie to one side of an estimate.

    If the truth is further out by d, the run has missed shots that would each have moved the estimate by `step`,
    and the true variance is stderr² + step·d + curvature·d². This solves d = Z·√variance.
    """
    room = 1 - Z**2 * curvature
    shift = Z**2 * step / (2 * room)
    return shift + math.hypot(shift, Z * stderr / math.sqrt(room))


def interval(value: float, below: float, above: float, bounds: tuple[float, float]) -> tuple[float, float]:
    """The interval with these margins. It leaves the possible range only as far as `value` does."""
    lo, hi = bounds
    inside = min(max(value, lo), hi)
    return min(value, max(lo, inside - below)), max(value, min(hi, inside + above))
