"""95% intervals."""

import math

import numpy as np

from quasistim._errors import InputError

Z = 1.959963984540054


def binomial_interval(errors: float, shots: float) -> tuple[float, float]:
    """The Clopper-Pearson interval."""
    from scipy.special import betaincinv

    low = betaincinv(errors, shots - errors + 1, 0.025) if errors > 0 else 0.0
    high = betaincinv(errors + 1, shots - errors, 0.975) if errors < shots else 1.0
    return float(low), float(high)


def margin(stderr: float, step: float, curvature: float = 0.0, z: float = Z) -> float:
    """How far the truth may lie to one side of an estimate.

    If the truth is further out by d, the run has missed shots that would each have moved the estimate by `step`,
    and the true variance is stderr² + step·d + curvature·d². This solves d = z·√variance.
    """
    room = 1 - z**2 * curvature
    if room <= 0:
        return math.inf
    shift = z**2 * step / (2 * room)
    return shift + math.hypot(shift, z * stderr / math.sqrt(room))


def interval(value: float, below: float, above: float, bounds: tuple[float, float]) -> tuple[float, float]:
    """The interval with these margins. It leaves the possible range only as far as `value` does."""
    lo, hi = bounds
    inside = min(max(value, lo), hi)
    return min(value, max(lo, inside - below)), max(value, min(hi, inside + above))


def checked_range(bounds: tuple[float, float], centre: float | None = None) -> tuple[float, float]:
    """Validates an observable's range and the centre of its estimator."""
    if np.shape(bounds) != (2,) or not -math.inf < bounds[0] <= bounds[1] < math.inf:
        raise InputError(f"bounds must be two finite numbers (low, high), but got {bounds!r}.")
    if centre is not None and not math.isfinite(centre):
        raise InputError(f"centre must be a finite number or None, but got {centre!r}.")
    return float(bounds[0]), float(bounds[1])
