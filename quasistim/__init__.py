"""Unbiased simulation of Stim circuits with non-Pauli noise."""

import importlib
from typing import Any

from quasistim._errors import InputError, OutOfReachError

__version__ = "0.1.0"
__all__ = ["InputError", "OutOfReachError"]

_STAGES = ("_channels", "_circuits", "_inputs", "_samplers", "_statistics", "_estimation", "_forecast", "_collection")


def __getattr__(name: str) -> Any:
    if not name.startswith("_"):
        for stage in _STAGES:
            module = importlib.import_module(f"quasistim.{stage}")
            if name in getattr(module, "__all__", ()):
                return getattr(module, name)
    raise AttributeError(f"module 'quasistim' has no attribute {name!r}")
