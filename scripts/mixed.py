"""Solve generated cases of up to 12 rows with every option, far rows and uneven weights.

python scripts/mixed.py --first 10000 --cases 2000

Each is compared with enumeration, and its certificate is verified. Times are CPU seconds on one thread.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from mixed_cases import fault


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=10000, help="the first seed")
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--gap", type=float, default=1e-7)
    given = parser.parse_args()
    times, faults = [], 0
    with tempfile.TemporaryDirectory() as folder:
        path, seeds = Path(folder) / "proof.zip", range(given.first, given.first + given.cases)
        for seed in seeds:
            for _ in range(2):
                start = time.process_time()
                found = fault(seed, path, given.gap, time_limit=60)
                # A slow case runs again, since it may have had to load or compile kernels.
                if (seconds := time.process_time() - start) < 0.5:
                    break
            times.append(seconds)
            faults += found is not None
            if found or seconds > 1:
                print(f"seed {seed}: {found or 'right'}, {seconds:.2f} s", flush=True)
    times.sort()
    print(
        f"{len(times)} cases, {faults} faults; median {times[len(times) // 2]:.3f} s, most {times[-1]:.2f} s"
    )
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
