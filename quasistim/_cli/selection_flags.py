"""Sinter's flags for post-selection, which `collect` and `cost` share."""

import argparse
import warnings
from typing import Any

import numpy as np
import stim

from quasistim._cli.expressions import function
from quasistim._errors import InputError

_FOURTH = "--postselect_detectors_with_non_zero_4th_coord"
_DETECTORS = "--postselected_detectors_predicate"
_OBSERVABLES = "--postselected_observables_predicate"


def add_selection_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("post-selection").add_argument
    add(_FOURTH, action="store_true", help="discard a shot if such a detector fires")
    add(_DETECTORS, metavar="EXPR",
        help="discard a shot if a detector fires for which this holds, from index, coords and metadata")  # fmt: skip
    add(_OBSERVABLES, metavar="EXPR",
        help="discard a shot that mispredicts an observable for which this holds, from index and metadata")  # fmt: skip


class PostSelection:
    """`predicates` has what was asked for, as expressions by flag."""

    def __init__(self, args: argparse.Namespace) -> None:
        given = {
            _FOURTH: "len(coords) > 3 and coords[3]" * args.postselect_detectors_with_non_zero_4th_coord,
            _DETECTORS: args.postselected_detectors_predicate,
            _OBSERVABLES: args.postselected_observables_predicate,
        }
        # "False" is sinter's default.
        self.predicates = {flag: text for flag, text in given.items() if text and text != "False"}
        if _FOURTH in self.predicates and _DETECTORS in self.predicates:
            raise InputError(f"Give only one of {_DETECTORS} and {_FOURTH}.")
        self._idle = list(self.predicates)

    def masks(self, circuit: stim.Circuit, metadata: Any) -> dict[str, Any]:
        """By the names of the arguments of `sinter.Task`."""
        masks = {flag: _mask(flag, text, circuit, metadata) for flag, text in self.predicates.items()}
        self._idle = [flag for flag in self._idle if masks[flag] is None]
        return {
            "postselection_mask": masks.get(_FOURTH, masks.get(_DETECTORS)),
            "postselected_observables_mask": masks.get(_OBSERVABLES),
        }

    def warn_if_idle(self) -> None:
        for flag in self._idle:
            warnings.warn(f"{flag} selects nothing in any circuit, so it discards no shot.", stacklevel=2)


def _mask(flag: str, expression: str, circuit: stim.Circuit, metadata: Any) -> np.ndarray | None:
    if flag == _OBSERVABLES:
        holds = function(flag, expression, "index", "metadata")
        bits = [bool(holds(k, metadata)) for k in range(circuit.num_observables)]
    else:
        holds = function(flag, expression, "index", "metadata", "coords")
        bits = [bool(holds(k, metadata, tuple(at))) for k, at in sorted(circuit.get_detector_coordinates().items())]
    return np.packbits(bits, bitorder="little") if any(bits) else None
