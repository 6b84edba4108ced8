"""Tabulates the twirls' logical error rates against the exact ones: `python benchmarks/coherent_twirl.py`."""

import math
from typing import NamedTuple

import numpy as np
import stim
from workloads import failures, rotation

import quasistim as qs

# isort: split
from device_memories import DEVICES, cz_memory  # `workloads` puts the tests' folder on the path.

# By noise and distance: the shots for the exact rate, and for each approximation.
SHOTS: dict[tuple[str | float, int], tuple[int, int]] = {
    ("mix", 3): (2_000_000, 2_000_000),
    ("mix", 5): (1_000_000, 500_000),
    ("mix", 7): (4_000_000, 600_000),
    ("cz3", 3): (1_500_000, 1_500_000),
    ("cz3", 5): (600_000, 400_000),
    ("zz50", 3): (1_000_000, 500_000),
    (0.02, 3): (2_000_000, 2_000_000),
    (0.02, 5): (1_500_000, 1_500_000),
    (0.03, 3): (1_000_000, 1_000_000),
}


class Exact(NamedTuple):
    """The exact rate, and the share of it that goes away when the same shots are decoded with the coherent model."""

    rate: qs.Estimate
    gain: float
    gain_stderr: float


def noisy_memory(noise: str | float, distance: int) -> stim.Circuit:
    """`noise` is the name of a device, or the angle of a Z rotation at each TICK."""
    if isinstance(noise, str):
        return qs.NoiseModel(DEVICES[noise]).apply(cz_memory(distance))
    return rotation(distance, noise)


def exact(circuit: stim.Circuit, shots: int) -> Exact:
    sampler = qs.compile_detector_sampler(circuit, method="clustered", seed=1)
    detectors, observables, weights = sampler.sample(shots, bit_packed=True)
    before, after = (failures(model)(detectors, observables) for model in (circuit, qs.twirl(circuit, coherent=True)))
    rate = qs.weighted_mean(weights, before)
    ratio = float(np.mean(weights * after)) / rate.value
    return Exact(rate, 1 - ratio, float(np.std(weights * (after - ratio * before))) / math.sqrt(shots) / rate.value)


def coherent_twirl(circuit: stim.Circuit, shots: int) -> qs.Estimate:
    sampler = qs.compile_detector_sampler(circuit, method="coherent_twirl", seed=2)
    detectors, observables, weights = sampler.sample(shots, bit_packed=True)
    return qs.weighted_mean(weights, failures(circuit)(detectors, observables))


def in_stim(circuit: stim.Circuit, shots: int, coherent: bool = False) -> qs.Estimate:
    sampler = qs.twirl(circuit, coherent=coherent).compile_detector_sampler(seed=3 + coherent)
    failed = failures(circuit)(*sampler.sample(shots, separate_observables=True, bit_packed=True))
    return qs.weighted_mean(np.ones(shots), failed)


def percent(value: float, stderr: float, sign: str = "") -> str:
    """With the standard error in brackets, in units of the last digit."""
    places = max(0, math.ceil(-math.log10(100 * stderr / 2.5)))
    return f"{100 * value:{sign}z.{places}f}({100 * stderr * 10**places:.0f})".replace("-", "−")


def cell(rate: qs.Estimate, truth: qs.Estimate | None = None) -> str:
    text = percent(rate.value, rate.stderr) + " flagged" * (not rate.trusted)
    if truth is None:
        return text
    ratio = rate.value / truth.value
    return f"{text}, {percent(ratio - 1, math.hypot(rate.stderr, ratio * truth.stderr) / truth.value, '+')}%"


def main() -> None:
    print('| Noise | d | Exact | `method="coherent_twirl"` | `twirl(coherent=True)` | `twirl` | Decoder\'s gain |')
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for (noise, distance), (exact_shots, shots) in SHOTS.items():
        circuit = noisy_memory(noise, distance)
        truth = exact(circuit, exact_shots)
        rates = coherent_twirl(circuit, shots), in_stim(circuit, shots, True), in_stim(circuit, shots)
        name = f"`{noise}`" if isinstance(noise, str) else f"rotation {noise}"
        cells = name, str(distance), cell(truth.rate), *(cell(rate, truth.rate) for rate in rates)
        print(f"| {' | '.join(cells)} | {percent(truth.gain, truth.gain_stderr)}% |", flush=True)


if __name__ == "__main__":
    main()
