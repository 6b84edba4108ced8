"""Failure rates from weighted shots."""

from collections import Counter
from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from quasistim._errors import InputError
from quasistim._statistics.estimate import Estimate
from quasistim._statistics.flags import weight_flags
from quasistim._statistics.interval import binomial_interval, interval, margin
from quasistim._statistics.tally import Floats, GroupWriter, Tally, check_shots, dot, per_shot, rescaled, select_counts
from quasistim._statistics.weights import Weights, real, root

_FATES = ("pass", "fail", "drop")


class RateSums(Tally):
    """All that a rate and its interval need from a set of weighted shots. `RateSums()` is the empty set.

    Each shot passes, fails or is dropped by post-selection. For each fate the counts hold the number of weights
    that are exactly 1 (`one`) and, of the others, a histogram and the sums of w, |w|, w², w³ and w⁴.

    Examples:
        >>> sums = RateSums.of([1, 1, -1.5, 2], failed=[False, True, True, False])
        >>> sums.weighted_errors, sums.raw_errors
        (-0.5, 2)
        >>> RateSums.from_counts(sums.to_counts(), shots=4) == sums
        True
    """

    @classmethod
    def of(cls, weights: ArrayLike, failed: ArrayLike, kept: ArrayLike | None = None, *, biased: bool = False) -> Self:
        """Sums a batch. A shot that is not kept counts as discarded, whether or not it failed."""
        w = per_shot("weights", weights, np.float64)
        fails = per_shot("failed", failed, np.bool_, len(w))
        keeps = np.ones(len(w), np.bool_) if kept is None else per_shot("kept", kept, np.bool_, len(w))
        weighted = w != 1
        counts: Counter[str] = Counter()
        for fate, mask in zip(_FATES, (keeps & ~fails, keeps & fails, ~keeps), strict=True):
            others = np.compress(mask & weighted, w)
            writer = GroupWriter(counts, fate)
            writer.count("one", int(np.count_nonzero(mask)) - len(others))
            if len(others):
                _write_weights(writer, others)
        GroupWriter(counts, "all").count("biased", len(w) * biased)
        return cls(dict(counts))

    @classmethod
    def from_counts(cls, counts: Mapping[str, int], shots: int) -> Self:
        """Reads the `custom_counts` of a row of that many shots. Other people's keys are ignored."""
        sums = cls(select_counts(counts, (*_FATES, "all")))
        check_shots(sums.shots, shots)
        return sums

    @classmethod
    def from_plain(cls, shots: int, errors: int, discards: int = 0) -> Self:
        """The sums of unweighted shots, as in a row that sinter wrote."""
        if min(errors, discards) < 0 or errors + discards > shots:
            raise InputError(f"{shots} shots can't have {errors} errors and {discards} discards.")
        counts: Counter[str] = Counter()
        for fate, number in zip(_FATES, (shots - errors - discards, errors, discards), strict=True):
            GroupWriter(counts, fate).count("one", number)
        return cls(dict(counts))

    def _weights(self, fate: str) -> Weights:
        return Weights.from_group(self._group(fate))

    @property
    def shots(self) -> int:
        """The number of shots, discarded ones included."""
        return sum(self._weights(fate).shots for fate in _FATES)

    @property
    def raw_errors(self) -> int:
        """The number of kept shots that failed, whatever their weights."""
        return self._weights("fail").shots

    @property
    def raw_discards(self) -> int:
        """The number of discarded shots, whatever their weights."""
        return self._weights("drop").shots

    @property
    def weighted_errors(self) -> float:
        """Σw over the kept shots that failed."""
        return real(self._weights("fail").powers[1])

    @property
    def weighted_discards(self) -> float:
        """Σw over the discarded shots."""
        return real(self._weights("drop").powers[1])

    @property
    def effective_errors(self) -> float:
        """How many unweighted failures would give the same relative error: (Σw)² / Σw² over the failures."""
        failed = self._weights("fail")
        return failed.effective_shots if failed.powers[1] > 0 else 0.0

    def effective_counts(self) -> tuple[int, int]:
        """Unweighted (kept shots, errors) with the same rate and about the same interval."""
        e = self.estimate()
        errors = round(self.effective_errors)
        return (round(errors / e.value) if errors else round(3.69 / e.high)), errors

    def estimate(self) -> Estimate:
        """The failure rate. If any shot was discarded, it is the ratio of failing to kept weight."""
        passed, failed, dropped = map(self._weights, _FATES)
        kept = passed + failed
        everything = kept + dropped
        total = kept.powers[1] if dropped.shots else kept.powers[0]
        flags = weight_flags(everything)
        if not total:
            value, stderr, low, high = 0.0, 0.5, 0.0, 1.0
            flags.append("no shots were kept")
        else:
            rate = failed.powers[1] / total
            value = real(rate)
            stderr = root(((1 - rate) ** 2 * failed.powers[2] + rate**2 * passed.powers[2]) / total**2)
            step = (failed.heavy or kept.heavy) / abs(real(total))
            stderr = stderr or step
            if kept.plain:
                low, high = binomial_interval(failed.shots, kept.shots)
            else:
                low, high = interval(value, margin(stderr, 0), margin(stderr, step), (0.0, 1.0))
        return Estimate(
            value=value,
            stderr=stderr,
            low=low,
            high=high,
            shots=everything.shots,
            effective_shots=kept.effective_shots,
            mean_weight=everything.mean,
            flags=tuple(flags),
            biased=self.biased,
        )


def _write_weights(writer: GroupWriter, weights: Floats) -> None:
    w, exponent = rescaled("weights", weights)
    squares = w * w
    writer.histogram(weights)
    writer.sum("w", w.sum(), exponent)
    writer.sum("abs", np.abs(w).sum(), exponent)
    writer.sum("ww", squares.sum(), 2 * exponent)
    writer.sum("www", dot(squares, w), 3 * exponent)
    writer.sum("wwww", dot(squares, squares), 4 * exponent)
