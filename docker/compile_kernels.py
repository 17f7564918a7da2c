"""Fill Numba's cache, so that no container compiles. A solve loads every kernel that its kind can call."""

import numpy as np

from mssc_dist import solve

for d, preset in [(1, "fast"), (2, "fast"), (3, "fast"), (12, "fast"), (2, "paper")]:
    points = np.random.default_rng(0).random((12, d))
    for links in (None, [(0, 1)]):
        print(f"d={d}, {preset}:", solve(points, 3, cannot_link=links, preset=preset, backend="local"))

# Large clusters in many dimensions, with more points than one relaxation holds; and limits.
points = np.random.default_rng(0).random((4500, 12))
for limits in ({}, {"balanced": True}):
    print(f"d=12, {limits}:", solve(points, 3, time_limit=0, backend="local", **limits))

print("many points in the plane:", solve(points[:, :2], 3, time_limit=0, backend="local"))
