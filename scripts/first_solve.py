"""Time solves that begin with no compiled kernels, here and at another commit, in turns."""

import argparse
import compileall
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
CASES = {
    "pr299": "solve(read(data + '/tsplib/pr299.tsp'), 8, backend='local')",
    "wine": "solve(numpy.loadtxt(data + '/dimensions/wine.txt.gz', skiprows=1), 3, backend='local')",
}


def timed(source: Path, case: str, data: Path) -> tuple[float, float]:
    """Wall seconds, and the CPU seconds of the process and its helpers."""
    program = f"import numpy; from mssc_dist import read, solve; data = {str(data)!r}\n"
    program += f"assert {CASES[case]}.status == 'optimal'"
    with tempfile.TemporaryDirectory() as cache:
        began, used = time.monotonic(), _cpu_seconds()
        variables = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(source)}
        subprocess.run([sys.executable, "-P", "-c", program], env=variables, check=True)
        return time.monotonic() - began, _cpu_seconds() - used


def _cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("MSSC_DATA"), help="or MSSC_DATA")
    parser.add_argument("--against", default="b18f2a3", metavar="COMMIT")
    parser.add_argument("--repeats", type=int, default=1)
    args = parser.parse_args()
    if args.data is None:
        parser.error("name the folder of reference data")
    with tempfile.TemporaryDirectory() as other:
        archive = subprocess.check_output(["git", "archive", args.against, "mssc_dist"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", other], input=archive, check=True)
        sources = ROOT, Path(other)
        for source in sources:
            compileall.compile_dir(source / "mssc_dist", quiet=2)
        for case in CASES:
            runs = [[timed(each, case, args.data.resolve()) for each in sources] for _ in range(args.repeats)]
            (wall, cpu), (other_wall, other_cpu) = (
                map(statistics.median, zip(*side, strict=True)) for side in zip(*runs, strict=True)
            )
            print(
                f"{case}: {wall:.1f} s ({cpu:.1f} s of CPU) against {other_wall:.1f} s ({other_cpu:.1f}) "
                f"at {args.against}: {wall / other_wall:.2f} of its time",
                flush=True,
            )


if __name__ == "__main__":
    main()
