"""Numbers of shots that are enough in the worst case."""

import math
from fractions import Fraction
from typing import NamedTuple

from quasistim._errors import InputError
from quasistim._statistics.interval import checked_range


class ShotBounds(NamedTuple):
    """Two sufficient numbers of shots.

    Attributes:
        variance: Enough for a standard error of at most `error`.
        hoeffding: Enough to be within `error` with the wanted confidence, or None if the weights are unbounded.
    """

    variance: int
    hoeffding: int | None


def shot_bounds(
    weight_bound: float | None,
    error: float,
    *,
    bounds: tuple[float, float] = (0.0, 1.0),
    confidence: float = 0.95,
    centre: float | None = None,
    mean_square_weight: float | None = None,
) -> ShotBounds:
    """How many shots guarantee an absolute error, whatever the circuit does. Post-selected ratios are not covered.

    Args:
        weight_bound: The sampler's `weight_bound`: the largest |w|, or None if there is none.
        error: The wanted absolute error.
        bounds: The least and the greatest value of one shot: (0, 1) for a rate or a fidelity, (-1, 1) for a Pauli.
        confidence: The probability with which the Hoeffding bound must hold.
        centre: The fixed c of the estimator c + w·(value − c): 0 for error rates, and the middle of the bounds for the
            bounds of Bennink et al. By default the answer holds for every centre within the bounds, and for the
            fitted ones of `estimate`.
        mean_square_weight: E[w²], if it is known to be less than `weight_bound` squared. Needed if that is None.

    Returns:
        A named tuple: `variance` shots give a standard error of at most `error`, and `hoeffding` shots are within
        `error` with probability `confidence`. Unbounded weights have no Hoeffding bound, and give None.

    Examples:
        >>> import quasistim as qs
        >>> qs.shot_bounds(2.0, 0.125, centre=0.5)
        ShotBounds(variance=64, hoeffding=473)
        >>> qs.shot_bounds(None, 0.125, centre=0, mean_square_weight=1.5)
        ShotBounds(variance=96, hoeffding=None)
    """
    lo, hi = map(Fraction, checked_range(bounds, centre))
    if not 0 < error < math.inf:
        raise InputError(f"error must be a positive number, but got {error!r}.")
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, but got {confidence!r}.")
    square = _mean_square(weight_bound, mean_square_weight)
    if weight_bound == 1:
        # Every weight is 1, so the centre cancels.
        reach, tails, variance = (hi - lo) / 2, 2, (hi - lo) ** 2 / 4
    elif centre is not None:
        reach, tails = max(hi - Fraction(centre), Fraction(centre) - lo), 2
        variance = square * reach**2
    else:
        # The estimate is affine in the centres of the two halves, so its error is largest at one of four corners.
        reach, tails = hi - lo, 8
        # It is the estimate about the middle, plus each half's error in mean weight times at most half the range.
        fitted = (1 + math.sqrt(2 * (1 - 1 / square))) ** 2 / 4
        variance = square * reach**2 * Fraction(max(1.0, fitted))

    def shots(scale: Fraction) -> int:
        return max(1, math.ceil(scale / Fraction(float(error)) ** 2))

    if weight_bound is None:
        return ShotBounds(shots(variance), None)
    logarithm = Fraction(math.log(tails / (1 - confidence)))
    return ShotBounds(shots(variance), shots(2 * (Fraction(float(weight_bound)) * reach) ** 2 * logarithm))


def _mean_square(weight_bound: float | None, mean_square_weight: float | None) -> Fraction:
    """The better of the two bounds on E[w²]."""
    known = []
    for name, value, power in (("weight_bound", weight_bound, 2), ("mean_square_weight", mean_square_weight, 1)):
        if value is not None:
            if not 1 <= value < math.inf:
                raise InputError(f"{name} must be finite and at least 1, as weights have mean 1, but got {value!r}.")
            known.append(Fraction(float(value)) ** power)
    if not known:
        raise InputError(
            "These weights are unbounded, so no number of shots has a Hoeffding guarantee. Pass mean_square_weight "
            "for the variance bound alone, or sample with method='independent' and no tilt."
        )
    return min(known)
