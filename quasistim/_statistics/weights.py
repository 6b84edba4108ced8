"""What the totals say about the weights of a set of shots."""

import dataclasses
import math
import sys
from collections import Counter
from fractions import Fraction
from typing import Self

from quasistim._statistics.tally import Group

# Leaves room to add and multiply a few such numbers without reaching infinity.
_HUGE = sys.float_info.max / 2**10


def real(x: Fraction) -> float:
    """The nearest double, kept finite."""
    return float(max(-_HUGE, min(_HUGE, x)))


def root(x: Fraction) -> float:
    """The square root of a number that need not fit in a double. Rounding dust below zero gives 0."""
    if x <= 0:
        return 0.0
    half = (x.numerator.bit_length() - x.denominator.bit_length()) // 2
    return real(Fraction(math.sqrt(x / Fraction(4) ** half)) * Fraction(2) ** half)


@dataclasses.dataclass(frozen=True)
class Weights:
    """Power sums and a histogram of some shots' weights.

    Attributes:
        powers: Σw^k for k = 0 to 4.
        ones: How many weights are exactly 1.
        negatives: How many are below 0.
        octaves: How many have 2^b <= |w| < 2^(b+1), by b.
    """

    powers: tuple[Fraction, ...]
    ones: int
    negatives: int
    octaves: Counter[int]

    @classmethod
    def from_group(cls, group: Group) -> Self:
        """Reads a group whose sums and bins leave out the weights that are exactly 1."""
        ones = group.counts["one"]
        shots = ones + group.counts["zero"] + group.bins.total()
        powers = (Fraction(shots), *(ones + group["w" * k] for k in range(1, 5)))
        return cls(powers, ones, group.counts["neg"], group.bins + Counter({0: ones}))

    def __add__(self, other: "Weights") -> "Weights":
        powers = tuple(a + b for a, b in zip(self.powers, other.powers, strict=True))
        return Weights(powers, self.ones + other.ones, self.negatives + other.negatives, self.octaves + other.octaves)

    @property
    def shots(self) -> int:
        return int(self.powers[0])

    @property
    def plain(self) -> bool:
        return self.ones == self.shots

    @property
    def mean(self) -> float:
        return real(self.powers[1] / self.shots) if self.shots else 1.0

    @property
    def effective_shots(self) -> float:
        return real(self.powers[1] ** 2 / self.powers[2]) if self.powers[2] else 0.0

    @property
    def heavy(self) -> float:
        """The size of the weights that carry the variance."""
        return root(self.powers[4] / self.powers[2]) if self.powers[2] else 0.0
