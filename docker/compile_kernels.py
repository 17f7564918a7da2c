"""Fill Numba's cache with a few small solves and checks. A kernel that none calls compiles on first use."""

import tempfile
from pathlib import Path

import numpy as np

from mssc_dist import solve, verify

CASES = [
    (60, 1, 4, {}),
    (60, 2, 4, {"preset": "paper"}),
    (60, 2, 6, {"cannot_link": [(0, 1)]}),
    (3000, 2, 60, {}),
    (300, 3, 8, {}),
    (200, 6, 5, {}),
    (300, 20, 4, {}),
    (40, 2, 8, {"balanced": True}),
    (400, 2, 4, {"balanced": True}),
]

with tempfile.TemporaryDirectory() as folder:
    for n, d, k, options in CASES:
        points, proof = np.random.default_rng(0).random((n, d)), Path(folder, "proof.zip")
        result = solve(points, k, time_limit=2, backend="local", certificate=proof, **options)
        print(f"d={d}, {options}: {result}; verified: {verify(points, proof, time_limit=120).verified}")
