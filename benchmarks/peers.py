"""quasistim beside other simulators of non-Pauli noise."""

import importlib.util
import os
from collections.abc import Callable

import numpy as np
import peer_circuits
import stim
from workloads import failures


def packed(bits: np.ndarray) -> np.ndarray:
    return np.packbits(bits, axis=1, bitorder="little")


def qliff_run(circuit: stim.Circuit) -> Callable[[int], object] | None:
    """A function that samples and decodes so many shots with qliff on one core, or None if qliff is not installed.

    Each call has a fixed cost of about 20 to 80 shots, so a fair timing takes at least 500 shots a call.
    """
    if importlib.util.find_spec("qliff") is None:
        return None
    os.environ["RAYON_NUM_THREADS"] = "1"  # qliff would take every core
    from qliff.qec import WeightedDetectorSampler

    sampler, failed = WeightedDetectorSampler(peer_circuits.for_qliff(circuit)), failures(circuit)

    def run(shots: int) -> np.ndarray:
        detectors, observables, weights = sampler.sample(shots)
        return weights * failed(packed(detectors), packed(observables))

    return run
