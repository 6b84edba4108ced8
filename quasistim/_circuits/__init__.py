"""Stim circuits whose tags carry non-Pauli operations: reading, writing and twirling them."""

from quasistim._circuits.budget import limit_negativity
from quasistim._circuits.lowering import noise_of, normal_form
from quasistim._circuits.text import exact_text
from quasistim._circuits.twirling import twirl
from quasistim._circuits.writing import append

__all__ = ["append", "exact_text", "limit_negativity", "noise_of", "normal_form", "twirl"]
