"""How often 95% intervals from the real samplers hold the true value, and how often they are flagged.

`python tests/interval_study.py [WORD]` prints the table of docs/estimates.md, or its rows that hold WORD.
"""

import functools
import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import oracle
import pymatching
import stim
from memories import damping, rotation

import quasistim as qs
from quasistim._statistics import MeanSums, RateSums

SEEDS = 300


class Case(NamedTuple):
    """`run(seed, shots)` gives sums. Without an exact value, the mean over all the seeds stands in for it."""

    run: Callable
    exact: float | None


class Outcome(NamedTuple):
    """Shares of the seeds, and medians over them."""

    covered: float
    flagged: float
    honest: float
    failures: float
    half_width: float


def matcher(circuit):
    model = qs.twirl(circuit).detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    return pymatching.Matching.from_detector_error_model(model)


def decoded(circuit, exact, *, postselect=(), **options):
    sampler, matching = qs.compile_detector_sampler(circuit, **options), matcher(circuit)
    mask = sum(1 << detector for detector in postselect)

    def run(seed, shots):
        sampler.reseed(seed)
        detectors, observables, weights = sampler.sample(shots, bit_packed=True)
        predictions = matching.decode_batch(detectors, bit_packed_shots=True, bit_packed_predictions=True)
        return RateSums.of(weights, predictions[:, 0] != observables[:, 0], detectors[:, 0] & mask == 0)

    return Case(run, exact)


def repetition(radians, p, *, postselect=(), **options):
    """A repetition code under X rotations, small enough for the exact density matrix."""
    code = stim.Circuit.generated(
        "repetition_code:memory",
        distance=3,
        rounds=2,
        after_clifford_depolarization=p,
        before_measure_flip_probability=p,
    )
    circuit = stim.Circuit(str(code).replace("TICK", f"I_ERROR[R_X(radians={radians})] 0 1 2 3 4\nTICK"))
    distribution = oracle.detector_distribution(circuit)
    outcomes, chances = np.array(list(distribution)), np.array(list(distribution.values()))
    failed = matcher(circuit).decode_batch(outcomes[:, :-1])[:, 0] != outcomes[:, -1]
    kept = ~outcomes[:, list(postselect)].any(axis=1)
    return decoded(circuit, chances[failed & kept].sum() / chances[kept].sum(), postselect=postselect, **options)


def returns_to_zero(text, exact, **options):
    """The chance that a circuit's one detector stays quiet, with the control variate that observables get."""
    sampler = qs.compile_detector_sampler(stim.Circuit(f"{text}\nDETECTOR rec[-1]"), **options)

    def run(seed, shots):
        sampler.reseed(seed)
        detectors, _, weights = sampler.sample(shots)
        return MeanSums.of(weights, ~detectors[:, 0])

    return Case(run, exact)


def turned(steps, radians, **options):
    text = f"RX 0\nREPEAT {steps} {{\nI_ERROR[R_Z(radians={radians})] 0\n}}\nMX 0"
    return returns_to_zero(text, math.cos(steps * radians / 2) ** 2, **options)


def damped(steps, gamma, **options):
    text = f"RX 0\nREPEAT {steps} {{\nI_ERROR[AMPLITUDE_DAMPING(gamma={gamma})] 0\n}}\nMX 0"
    return returns_to_zero(text, (1 + (1 - gamma) ** (steps / 2)) / 2, **options)


# The surface code rates come from long runs of Clifft, an exact simulator. Their errors are 0.4% to 0.9%.
CASES = {
    "damping 0.005": (lambda: decoded(damping(3, 0.005), 3.326e-2, method="clustered"), [30, 300, 10_000]),
    "damping 0.005, independent": (lambda: decoded(damping(3, 0.005), 3.326e-2, method="independent"), [300, 10_000]),
    "damping 0.005, tilt 3": (lambda: decoded(damping(3, 0.005), 3.326e-2, tilt=3), [300, 5000]),
    "rotation 0.02": (lambda: decoded(rotation(3, 0.02), 5.655e-3), [2000, 20_000]),
    "rotation 0.03": (lambda: decoded(rotation(3, 0.03), 1.672e-2), [600, 5000, 50_000]),
    "rotation 0.03, independent": (lambda: decoded(rotation(3, 0.03), 1.672e-2, method="independent"), [1000]),
    "rotation 0.01, p = 1e-4, tilt 10": (lambda: decoded(rotation(3, 0.01, p=1e-4), None, tilt=10), [2000, 20_000]),
    "rotation 0.01, p = 1e-4, tilt 50": (lambda: decoded(rotation(3, 0.01, p=1e-4), None, tilt=50), [10_000]),
    "repetition, tilt 10": (lambda: repetition(0.005, 1e-3, tilt=10), [1000, 10_000]),
    "repetition, post-selected": (lambda: repetition(0.1, 0.02, postselect=[0, 1]), [500, 5000]),
    "d = 5, γ = p = 1e-4, tilt 15": (lambda: decoded(damping(5, 1e-4, p=1e-4), None, tilt=15), [30_000, 100_000]),
    "fidelity, 50 turns of π/100": (lambda: turned(50, math.pi / 100, method="independent"), [1000]),
    "fidelity, 20 dampings of 0.001": (lambda: damped(20, 0.001, method="independent"), [200, 2000]),
}


@functools.cache
def case(name):
    return CASES[name][0]()


def measure(name, shots):
    run, exact = case(name)
    runs = [run(seed, shots) for seed in range(SEEDS)]
    rates = isinstance(runs[0], RateSums)
    estimates = [sums.estimate() if rates else sums.estimate((0, 1)) for sums in runs]
    exact = exact or np.mean([e.value for e in estimates])
    covered = np.array([e.low <= exact <= e.high for e in estimates])
    flagged = np.array([not e.trusted for e in estimates])
    return Outcome(
        covered=covered.mean(),
        flagged=flagged.mean(),
        honest=(covered | flagged).mean(),
        failures=np.median([sums.effective_errors for sums in runs]) if rates else math.nan,
        half_width=np.median([(e.high - e.low) / 2 for e in estimates]) / (exact if rates else 1 - exact),
    )


def main(word=""):
    print("| Case | Shots | Effective errors | Half-width | Covers | Flagged | Covers or flagged |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    for name, (_, sizes) in CASES.items():
        for shots in sizes if word in name else ():
            o = measure(name, shots)
            failures = "" if math.isnan(o.failures) else f"{o.failures:.0f}"
            width = f"{o.half_width:.0%}" if o.half_width < 10 else "> 1000%"
            shares = f"{o.covered:.1%} | {o.flagged:.1%} | {o.honest:.1%}"
            print(f"| {name} | {shots:,} | {failures} | {width} | {shares} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
