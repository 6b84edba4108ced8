"""Time per shot, overhead, compile time and memory, as one table: `python benchmarks/speed.py`. Needs Linux."""

import concurrent.futures
import multiprocessing
import pathlib
import re
import time
from collections.abc import Callable, Iterator

import numpy as np
import stim
from peers import qliff_run
from workloads import damping, failures, memory, rotation, seconds_per_shot

import quasistim as qs
from quasistim._forecast import learn_tilt

Row = tuple[str, str, str, str]  # what, measured, ratio, target
BATCH = 2**14


def in_batches(run: Callable[[int], object]) -> Callable[[int], object]:
    return lambda shots: [run(min(BATCH, shots - done)) and None for done in range(0, shots, BATCH)]


def ours(circuit: stim.Circuit) -> Callable[[int], object]:
    sampler, failed = qs.compile_detector_sampler(circuit, seed=1), failures(circuit)
    return in_batches(lambda shots: failed(*sampler.sample(shots, bit_packed=True)[:2]).sum())


def stims(circuit: stim.Circuit) -> Callable[[int], object]:
    sampler, failed = qs.twirl(circuit).compile_detector_sampler(seed=1), failures(circuit)
    return in_batches(lambda shots: failed(*sampler.sample(shots, separate_observables=True, bit_packed=True)).sum())


def compared(what: str, a: float, b: float, unit: str, target: str) -> Row:
    scale = {"µs": 1e6, "s": 1, "MB": 1e-6}[unit]
    return what, f"{digits(a * scale)} / {digits(b * scale)} {unit}", digits(a / b), target


def digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def against_stim() -> Iterator[Row]:
    for name, circuit, shots, most_overhead, most_time in [
        ("damping, d = 5", damping(5), 10**6, "", 1.5),
        ("damping, d = 11", damping(11), 10**5, 1.2, 1.5),
        ("damping, d = 25", damping(25), 10**4, 5, 2),
        ("rotation 0.01, d = 7", rotation(7), 10**6, 1.25, 3),
        ("rotation 0.01, d = 11", rotation(11), 10**5, 3, 4),
        ("rotation 0.03, d = 3", rotation(3, 0.03), 10**7, 3, ""),
    ]:
        times = seconds_per_shot(ours(circuit), stims(circuit), seconds=1)
        yield compared(f"{name}: time / Stim's", *times, "µs", most_time and f"≤ {most_time}")
        weights = qs.compile_detector_sampler(circuit, seed=1).sample(shots, bit_packed=True)[2]
        yield f"{name}: E[w²]", f"{shots:,} shots", digits(np.mean(weights**2)), most_overhead and f"≤ {most_overhead}"


def against_qliff() -> Iterator[Row]:
    for distance, target in ((5, 20), (11, 75)):
        what, run = f"damping, d = {distance}: qliff's time / ours", qliff_run(damping(distance))
        if run is None:
            yield what, "qliff is not installed", "", f"≥ {target}"
        else:
            yield compared(
                what, *seconds_per_shot(run, ours(damping(distance)), seconds=4, rounds=3), "µs", f"≥ {target}"
            )


def tableau_engine(distance: int) -> Row:
    sampler, twirled = qs.compile_detector_sampler(damping(distance), engine="tableau"), qs.twirl(damping(distance))
    times = seconds_per_shot(sampler.sample, lambda shots: [stim.TableauSimulator().do(twirled) for _ in range(shots)])
    return compared(f"damping, d = {distance}: tableau engine / bare `do`", *times, "µs", "≤ 2")


def resident(field: str) -> int:
    status = pathlib.Path("/proc/self/status").read_text()
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", status)[1])


def compile_cost(distance: int, rounds: int) -> tuple[float, int, int]:
    """Seconds, the bytes that compiling adds at its peak, and the peak of the whole process."""
    circuit = damping(distance, rounds=rounds)
    qs.compile_detector_sampler(damping(3, 0.002)).sample(1)  # Loads the kernels.
    before, start = resident("VmRSS"), time.perf_counter()
    qs.compile_detector_sampler(circuit).sample(1)
    return time.perf_counter() - start, resident("VmHWM") - before, resident("VmHWM")


def scaling() -> Iterator[Row]:
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for distance, target in ((11, "< 1 s"), (25, "< 10 s, 1 GB")):
            seconds, _, peak = pool.submit(compile_cost, distance, distance).result()
            yield f"damping, d = {distance}: compiling", f"{seconds:.2f} s, {peak / 1e6:.0f} MB in all", "", target
        costs = [pool.submit(compile_cost, 5, rounds).result() for rounds in (10, 100, 1000)]
    times = seconds_per_shot(*(ours(damping(5, rounds=rounds)) for rounds in (10, 100, 1000)), rounds=15)
    for k, (what, target) in enumerate([("d = 5, 100 rounds / 10", "≤ 15"), ("d = 5, 1,000 rounds / 100", "")]):
        yield compared(f"{what}: compile time", costs[k + 1][0], costs[k][0], "s", target)
        yield compared(f"{what}: memory to compile", costs[k + 1][1], costs[k][1], "MB", target)
        yield compared(f"{what}: time per shot", times[k + 1], times[k], "µs", target)


def tilt_gain() -> Row:
    """The tilted time includes its pilots. Both times use the rate and the variances of long runs."""
    circuit = memory(5, "AMPLITUDE_DAMPING(gamma=0.0001)", "z", p=1e-4)
    plain, failed = qs.compile_detector_sampler(circuit, seed=1), failures(circuit)
    start = time.perf_counter()
    tilt = learn_tilt(plain, failed, seed=1)
    learning = time.perf_counter() - start

    def run(sampler: qs.DetectorSampler, batches: int) -> tuple[float, float, float]:
        start, sums = time.perf_counter(), np.zeros(2)
        for _ in range(batches):
            detectors, observables, weights = sampler.sample(BATCH, bit_packed=True)
            seen = weights[failed(detectors, observables)]
            sums += seen.sum(), seen @ seen
        return *(sums / (batches * BATCH)), (time.perf_counter() - start) / (batches * BATCH)

    rate, square, tilted_seconds = run(plain.tilted(tilt), 400)
    # A plain shot's variance is at least the rate, which flatters it.
    plain_time = run(plain, 400)[2] * rate / (0.1 * rate) ** 2
    tilted_time = learning + tilted_seconds * square / (0.1 * rate) ** 2
    what = f"d = 5, all noise 1e-4 (rate {rate:.2g}): time to 10%, plain / tilt {tilt:g}"
    return compared(what, plain_time, tilted_time, "s", "≥ 10")


def rows() -> Iterator[Row]:
    yield from against_stim()
    yield from against_qliff()
    yield from map(tableau_engine, (5, 11))
    yield from scaling()
    yield tilt_gain()


if __name__ == "__main__":
    print("| What | Measured | Ratio | Target |\n| --- | --- | ---: | --- |")
    for row in rows():
        print("|", " | ".join(row), "|", flush=True)
