"""Compare our objective with that of `KMeans(n_init=10)`, given three times its time or one second.

python scripts/compare_kmeans.py everyday records

The exit code is 1 if ours is ever more than 0.1% above.
"""

import argparse
import sys
import time
from pathlib import Path

from cases import DEFAULT_DATA
from sklearn.cluster import KMeans
from tables import everyday, fresh, records

import mssc_dist


def main() -> None:
    tables = {table.__name__: table for table in (everyday, records, fresh)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    arguments, excesses = parser.parse_args(), []
    for row in (row for table in arguments.tables for row in tables[table](arguments.data, [])):
        start = time.monotonic()
        rival = KMeans(row.k, n_init=10, random_state=0).fit(row.points).inertia_
        limit = max(1.0, 3 * (time.monotonic() - start))
        ours = mssc_dist.solve(row.points, row.k, time_limit=limit, backend="local")
        excesses.append(ours.objective / rival - 1 if rival else 0.0)
        print(f"{row.name} k={row.k}: {excesses[-1]:+.3%} in {ours.seconds:.2f} of {limit:.2f} s", flush=True)
    print(
        f"Of {len(excesses)}, ours is at most {max(excesses):+.3%} above, and at best {min(excesses):+.3%}."
    )
    sys.exit(max(excesses) > 1e-3)


if __name__ == "__main__":
    main()
