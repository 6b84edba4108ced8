"""The whole `quasistim collect` command against `sinter collect`, across workers, and at scale. Needs Linux or macOS.

Usage: python benchmarks/collection.py [--shots 20000000] [--tasks 1000]
"""

import argparse
import dataclasses
import pathlib
import shutil
import subprocess
import sys
import tempfile
import time

CIRCUIT = pathlib.Path(__file__).resolve().parents[1] / "examples" / "surface_code_damping.stim"

# A new process starts from its parent's peak memory, so this script imports nothing large itself.
TWIRL = "import sys, quasistim as qs; qs.twirl(qs.read_circuit(sys.argv[1])).to_file(sys.argv[2])"
MAIN = {"quasistim": "quasistim._cli.main", "sinter": "sinter._command._main"}
MEASURED = """
import resource, sys
from {} import main
status = main()
print(*(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)))
sys.exit(status)
"""
UNITS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10


@dataclasses.dataclass(frozen=True)
class Cost:
    seconds: float
    parent_mb: float
    worker_mb: float


def collect(program: str, circuits: list[pathlib.Path], shots: int, processes: int = 2) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", MEASURED.format(MAIN[program]), "collect", "--circuits", *circuits]
        command += ["--decoders", "pymatching", "--max_shots", str(shots), "--processes", str(processes)]
        command += ["--quiet", "--save_resume_filepath", pathlib.Path(folder, "stats.csv")]
        start = time.perf_counter()
        peaks = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
        return Cost(time.perf_counter() - start, *(int(peak) / UNITS_PER_MB for peak in peaks))


def measure(folder: pathlib.Path, shots: int, tasks: int) -> list[tuple[str, str, float, float, str]]:
    twirled = folder / "twirled.stim"
    subprocess.run([sys.executable, "-c", TWIRL, CIRCUIT, twirled], check=True)
    copies = [shutil.copy(CIRCUIT, folder / f"{k}.stim") for k in range(tasks)]
    collect("quasistim", [CIRCUIT], 10_000)  # Fills the cache of kernels.
    stock = collect("sinter", [twirled], shots)
    two, one = (collect("quasistim", [CIRCUIT], shots, processes) for processes in (2, 1))
    short = collect("quasistim", [CIRCUIT], shots // 10)
    few, many = (collect("quasistim", copies[:count], 10_000) for count in (10, tasks))
    return [
        ("Wall time: quasistim / sinter on the twirl", "s", two.seconds, stock.seconds, "at most 1.5"),
        ("Wall time: one worker / two", "s", one.seconds, two.seconds, "at least 1.8"),
        ("Parent's memory: all shots / a tenth", "MB", two.parent_mb, short.parent_mb, "about 1"),
        ("Worker's memory: all shots / a tenth", "MB", two.worker_mb, short.worker_mb, "about 1"),
        (f"Parent's memory: {tasks:,} tasks / 10", "MB", many.parent_mb, few.parent_mb, "about 1"),
        (f"Worker's memory: {tasks:,} tasks / 10", "MB", many.worker_mb, few.worker_mb, "about 1"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=20_000_000)
    parser.add_argument("--tasks", type=int, default=1000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = measure(pathlib.Path(folder), args.shots, args.tasks)
    print(f"Damping, d = 5, {args.shots:,} shots, two processes\n")
    print("| Comparison | Measured | Ratio | Target |\n| --- | --- | --- | --- |")
    for name, unit, top, bottom, target in rows:
        print(f"| {name} | {top:.1f} {unit} / {bottom:.1f} {unit} | {top / bottom:.2f} | {target} |")


if __name__ == "__main__":
    main()
