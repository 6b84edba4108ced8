"""Studies of strong rotations: `python benchmarks/strong_studies.py capacity | phenomenological | cultivation FILE`.

The first two find the thresholds of a surface code under Z rotations, beside those of its twirl. The third estimates
the error rate of a cultivation circuit, and the CPU time that a relative error of 30% takes.
"""

import argparse
import math
from collections.abc import Callable

import sinter
import stim
from strong import cultivation

import quasistim as qs

from strong_rotations import code_capacity, phenomenological  # isort: skip


def threshold(
    build: Callable[[int, float], stim.Circuit], distances: list[int], levels: list[float], shots: int
) -> str:
    """The rates, and where they cross."""
    tasks = [sinter.Task(circuit=build(d, x), json_metadata={"d": d, "x": x}) for d in distances for x in levels]
    stats = qs.collect(tasks=tasks, decoders=["pymatching"], max_shots=shots, num_workers=1, seed=1)
    rates = {(row.json_metadata["d"], row.json_metadata["x"]): qs.error_rate(row).value for row in stats}
    lines = [f"d = {d:2}: " + " ".join(f"{rates[d, x]:.4f}" for x in levels) for d in distances]
    seconds = sum(row.seconds for row in stats)
    return "\n".join(
        [f"levels: {levels}", *lines, str(qs.fit_threshold(stats, distance="d", noise="x")), f"{seconds:.0f} s"]
    )


def cultivation_rate(path: str, p: float, tilt: float, shots: int, seed: int, workers: int, save: str | None) -> str:
    (row,) = qs.collect(
        tasks=[sinter.Task(circuit=cultivation(path, p))],
        decoders=["perfectionist"],
        max_shots=shots,
        num_workers=workers,
        tilt=tilt,
        seed=seed,
        save_resume_filepath=save,
    )
    rate = qs.error_rate(row)
    found = f"{rate}\nfrom {row.shots:.2g} shots and {row.seconds:.0f} CPU seconds"
    if rate.value <= 0:
        return found
    return f"{found}\n30% would take about {row.seconds * (rate.stderr / rate.value / 0.3) ** 2:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["capacity", "phenomenological", "cultivation"])
    parser.add_argument("file", nargs="?", help="the cultivation circuit")
    parser.add_argument("--shots", type=float, help="for each task")
    parser.add_argument("--p", type=float, default=0.001)
    parser.add_argument("--tilt", type=float, default=1.5)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=1, help="of the cultivation study")
    parser.add_argument("--save", metavar="FILE", help="statistics of the cultivation study, to resume from")
    options = parser.parse_args()
    if options.study == "cultivation":
        if options.file is None:
            parser.error("the cultivation study needs the circuit's file")
        shots = int(options.shots or 2e10)
        print(
            cultivation_rate(options.file, options.p, options.tilt, shots, options.seed, options.workers, options.save)
        )
        return
    shots = int(options.shots or 40_000)
    # Levels are θ / π for the rotation exp(iθZ), and the probability sin²θ.
    build, distances, levels = {
        "capacity": (lambda d, x: code_capacity(d, 2 * math.pi * x), [9, 11, 13, 15], [0.085, 0.09, 0.095, 0.1, 0.105]),
        "phenomenological": (phenomenological, [5, 7, 9], [0.023, 0.025, 0.027, 0.029, 0.031]),
    }[options.study]
    print("Rotations", threshold(build, distances, levels, shots), sep="\n")
    print("Their twirl", threshold(lambda d, x: qs.twirl(build(d, x)), distances, levels, shots), sep="\n")


if __name__ == "__main__":
    main()
