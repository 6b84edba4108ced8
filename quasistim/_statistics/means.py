"""Expectation values from weighted shots, with E[w] = 1 as a control variate."""

import math
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from quasistim._statistics.estimate import Estimate
from quasistim._statistics.flags import weight_flags
from quasistim._statistics.interval import interval, margin
from quasistim._statistics.tally import Group, GroupWriter, Tally, check_shots, dot, per_shot, rescaled, select_counts
from quasistim._statistics.weights import Weights, real, root

_HALVES = ("front", "back")
_HIGHER = ("www", "wwy", "wyy", "yyy", "wwww", "wwwy", "wwyy", "wyyy", "yyyy")


class MeanSums(Tally):
    """All that a mean and its interval need from a set of weighted shots. `MeanSums()` is the empty set.

    With y = w·value, the counts hold the sums of all products of up to four factors w and y, and a histogram of w.
    Products of one or two factors are kept apart for the front and back halves of the batches.

    Examples:
        >>> sums = MeanSums.of([2, -1, 2, -1] * 100, values=[0.25] * 400)
        >>> sums.estimate(bounds=(0, 1)).value
        0.25
    """

    @classmethod
    def of(cls, weights: ArrayLike, values: ArrayLike, *, biased: bool = False) -> Self:
        """Sums a batch of independent shots, in the order in which they were drawn."""
        weights = per_shot("weights", weights, np.float64)
        w, w_exponent = rescaled("weights", weights)
        v, v_exponent = rescaled("values", per_shot("values", values, np.float64, len(w)))
        y = w * v
        terms = {"w": w, "y": y, "ww": w * w, "wy": w * y, "yy": y * y}
        counts: Counter[str] = Counter()

        def exponent(name: str) -> int:
            return len(name) * w_exponent + name.count("y") * v_exponent

        for half, part in zip(_HALVES, (slice(len(w) // 2), slice(len(w) // 2, None)), strict=True):
            writer = GroupWriter(counts, half)
            writer.count("shots", len(w[part]))
            for name, term in terms.items():
                writer.sum(name, term[part].sum(), exponent(name))
        writer = GroupWriter(counts, "both")
        for name in _HIGHER:
            writer.sum(name, dot(terms[name[:2]], terms[name[2:]]), exponent(name))
        others = np.compress(weights != 1, weights)
        writer.count("one", len(w) - len(others))
        writer.histogram(others)
        GroupWriter(counts, "all").count("biased", len(w) * biased)
        return cls(dict(counts))

    @classmethod
    def from_counts(cls, counts: Mapping[str, int], shots: int) -> Self:
        """Reads the `custom_counts` of a row of that many shots. Other people's keys are ignored."""
        sums = cls(select_counts(counts, (*_HALVES, "both", "all")))
        check_shots(sums.shots, shots)
        return sums

    @property
    def shots(self) -> int:
        """The number of shots."""
        return sum(self._group(half).counts["shots"] for half in _HALVES)

    @property
    def weighted_total(self) -> float:
        """Σ w·value, without the control variate."""
        return real(self._sum("y"))

    def _sum(self, name: str) -> Fraction:
        return sum((self._group(group)[name] for group in (*_HALVES, "both")), Fraction(0))

    def _weights(self) -> Weights:
        both = self._group("both")
        powers = (Fraction(self.shots), *(self._sum("w" * k) for k in range(1, 5)))
        return Weights(powers, both.counts["one"], both.counts["neg"], both.bins + Counter({0: both.counts["one"]}))

    def estimate(self, bounds: tuple[float, float], *, centre: float | None = None) -> Estimate:
        """The mean of c + w·(value − c), which is unbiased for any centre c that doesn't depend on the shot.

        Args:
            bounds: The least and the greatest value that a shot can have.
            centre: A fixed c. By default each half of the shots uses the c that is best for the other half.
        """
        lo, hi = bounds
        n, weights = self.shots, self._weights()
        halves = [self._group(half) for half in _HALVES]
        centres = [_best_centre(h, bounds) if centre is None else Fraction(centre) for h in reversed(halves)]
        total = squares = Fraction(0)
        for half, c in zip(halves, centres, strict=True):
            shots, shifted = half.counts["shots"], half["y"] - c * half["w"]
            total += shifted + c * shots
            squares += half["yy"] - 2 * c * half["wy"] + c * c * half["ww"] + 2 * c * shifted + c * c * shots
        value = real(total / n) if n else (lo + hi) / 2
        stderr = root((squares - total**2 / n) / (n * (n - 1))) if n > 1 else (hi - lo) / 2
        step = weights.heavy * (hi - lo) / n if n else math.inf
        low, high = interval(value, margin(stderr, step), margin(stderr, step), bounds)
        return Estimate(
            value=value,
            stderr=stderr,
            low=low,
            high=high,
            shots=n,
            effective_shots=weights.effective_shots,
            mean_weight=weights.mean,
            flags=tuple(weight_flags(weights)) if n else ("no shots were taken",),
            biased=self.biased,
        )


def _best_centre(half: Group, bounds: tuple[float, float]) -> Fraction:
    """The slope of y against w, which is the centre of least variance, held within the bounds."""
    lo, hi = map(Fraction, bounds)
    shots = half.counts["shots"]
    spread = shots * half["ww"] - half["w"] ** 2
    if spread > shots * half["ww"] / 10**12:
        slope = (shots * half["wy"] - half["w"] * half["y"]) / spread
    else:
        slope = half["y"] / half["w"] if half["w"] else (lo + hi) / 2
    return min(max(slope, lo), hi)
