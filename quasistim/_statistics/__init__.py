"""Estimates with honest intervals, from exactly additive sums over weighted shots."""

from quasistim._statistics.estimate import Estimate
from quasistim._statistics.guarantees import shot_bounds
from quasistim._statistics.means import MeanSums
from quasistim._statistics.rates import RateSums

__all__ = ["Estimate", "MeanSums", "RateSums", "shot_bounds"]
