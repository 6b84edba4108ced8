"""Estimates with honest intervals, from exactly additive sums over weighted shots."""

from quasistim._statistics.estimate import Estimate
from quasistim._statistics.guarantees import shot_bounds
from quasistim._statistics.means import MeanSums as MeanSums
from quasistim._statistics.rates import RateSums as RateSums

__all__ = ["Estimate", "shot_bounds"]
