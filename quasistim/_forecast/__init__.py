"""What a run will cost, whether it is within reach, and how to tilt it."""

from quasistim._forecast.forecast import Forecast
from quasistim._forecast.measuring import cost
from quasistim._forecast.reach import check_reach as check_reach
from quasistim._forecast.tilting import learn_tilt as learn_tilt

__all__ = ["Forecast", "cost"]
