"""The interval of a weighted failure rate."""

import bisect
from fractions import Fraction

from quasistim._statistics import flags
from quasistim._statistics.estimate import Estimate
from quasistim._statistics.interval import binomial_interval, interval, margin
from quasistim._statistics.weights import Weights, real, root

_TOP_FAILURES = 10
# The absence of fewer expected failures than this could be chance.
_TELLING_ABSENCE = 6
# Effective errors needed to conclude that heavier shots don't fail, and then to do without checks that rest on them.
_ENOUGH_ERRORS = 20
_AMPLE_ERRORS = 40


def estimate_rate(passed: Weights, failed: Weights, dropped: Weights, *, biased: bool) -> Estimate:
    """Failing weight per shot or, if any shot was dropped, per kept weight."""
    kept = passed + failed
    everything = kept + dropped
    total = kept.powers[1] if dropped.shots else kept.powers[0]
    value, stderr, low, high = 0.0, 0.5, 0.0, 1.0
    reasons = flags.too_few_shots(kept) or flags.wrong_mean_weight(everything)
    if not kept.shots:
        reasons = ["every shot was discarded" if dropped.shots else "no shots were taken"]
    if total:
        value = real(failed.powers[1] / total)
        stderr, below, above = _errors(passed, failed, total, ratio=dropped.shots > 0)
        missing_weight, missing_failures = _among_heavier_shots(failed, kept)
        missing = missing_weight / abs(real(total))
        if missing <= above:
            above += missing
        elif missing_failures < _TELLING_ABSENCE or failed.effective_shots < _ENOUGH_ERRORS:
            reasons.append("too few of the heavier shots failed to show how much they add")
        elif failed.effective_shots >= _AMPLE_ERRORS and not dropped.shots:
            # A tilt makes the heavy shots rare on purpose. As they don't fail, only a denominator would need them.
            reasons = flags.wrong_mean_weight(everything) if everything.mean > 1 else []
        low, high = interval(value, below, above, (0.0, 1.0))
    if kept.shots and kept.plain:
        low, high = binomial_interval(failed.shots, kept.shots)
    return Estimate(
        value=value,
        stderr=stderr,
        low=low,
        high=high,
        shots=everything.shots,
        effective_shots=kept.effective_shots,
        mean_weight=everything.mean,
        flags=tuple(reasons or flags.heavy_tail(failed if failed.shots >= flags.TAIL_SAMPLE else kept, failed.spread)),
        biased=biased,
    )


def _errors(passed: Weights, failed: Weights, total: Fraction, *, ratio: bool) -> tuple[float, float, float]:
    """The standard error, and the margins below and above the rate."""
    kept, rate = passed + failed, failed.powers[1] / total
    up, down = _steps(failed, kept)
    if ratio:
        # Fieller's interval: failed − r·kept has mean 0 at the true rate r, and a variance that is quadratic in r.
        squares = (1 - rate) ** 2 * failed.powers[2] + rate**2 * passed.powers[2]
        slope = real(2 * (rate * passed.powers[2] - (1 - rate) * failed.powers[2]) / total**2)
        curvature = real(kept.powers[2] / total**2)
        pass_up, pass_down = _steps(passed, kept)
        r = min(max(real(rate), 0.0), 1.0)
        up, down = (1 - r) * up + r * pass_down, (1 - r) * down + r * pass_up
    else:
        squares, slope, curvature = failed.powers[2] - rate**2 * total, 0.0, 0.0
        # Near a rate of 1 the rare shots are those that pass.
        down = max(down, real(rate) * root(kept.powers[2] / total)) if rate > 0.5 else down
    stderr, scale = root(squares / total**2), abs(real(total))
    below, above = margin(stderr, down / scale - slope, curvature), margin(stderr, up / scale + slope, curvature)
    unseen = stderr < 1e-6 * max(up, down) / scale
    return real(Fraction(max(up, down)) / abs(total)) if unseen else stderr, below, above


def _steps(seen: Weights, kept: Weights) -> tuple[float, float]:
    """How much a shot like those seen, had the run missed one, would add to their total weight and take from it."""
    spread = seen.spread
    if not spread.size:
        return kept.largest, kept.largest if kept.negatives else 0.0
    # Half the skew puts the lower limit of a count within a fraction of a count of the exact Poisson limit.
    return spread.size, min(spread.size, spread.size - spread.skew) if kept.negatives else -spread.skew / 2


def _among_heavier_shots(failed: Weights, kept: Weights) -> tuple[float, float]:
    """The failing weight and the failures to expect among the shots that are heavier than every failure.

    It supposes that they fail twice as often as shots with the weights of the heaviest failures, because under the
    clustered method the faults that add weight also cause failures.
    """
    base, top = failed.top_octave(_TOP_FAILURES), failed.top_octave(1)
    failures, peers = (sum(w.octaves[b] for b in range(base, top + 1)) for w in (failed, kept))
    heavier = [(2 * kept.octaves[b] * failures / peers, size) for b, size in kept.sizes().items() if b > top and peers]
    return sum(count * size for count, size in heavier), sum(count for count, _ in heavier)


def matching_counts(e: Estimate) -> tuple[int, int]:
    """The (shots, errors) at the estimate's rate whose binomial interval is closest to it in width."""
    width, rare = min(e.high, 1.0) - max(e.low, 0.0), min(e.value, 1 - e.value)

    def counts(events: int) -> tuple[int, int]:
        shots = round(events / Fraction(rare)) if events else max(1, round(3.69 / Fraction(width)))
        return shots, events if e.value <= 0.5 else shots - events

    def excess(events: int) -> float:
        low, high = binomial_interval(events, float(counts(events)[0]))
        return width - (high - low)

    if rare <= 0 or width >= 1:
        return counts(0)
    events = 1 + bisect.bisect(range(1, 2**48), 0.0, key=excess)
    return counts(min(events, max(1, events - 1), key=lambda k: abs(excess(k))))
