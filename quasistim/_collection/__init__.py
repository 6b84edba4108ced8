"""Sinter's workflow with signed weights: tasks, decoders, workers and the statistics file."""

from quasistim._collection.api import collect, iter_collect
from quasistim._collection.curves import plot_discard_rate, plot_error_rate
from quasistim._collection.reading import read_stats
from quasistim._collection.rows import error_rate, expectation
from quasistim._collection.sinter_sampler import SinterSampler, sinter_samplers

__all__ = [
    "SinterSampler",
    "collect",
    "error_rate",
    "expectation",
    "iter_collect",
    "plot_discard_rate",
    "plot_error_rate",
    "read_stats",
    "sinter_samplers",
]
