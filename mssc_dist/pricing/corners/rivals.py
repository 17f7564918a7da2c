"""The rule for points in conflict: a set may not take a point with one of its rivals."""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.corners.tiles import DUAL, POSITION, PROBES, WEIGHT
from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inner, kernel
from mssc_dist.support.lanes import DOUBLES

# After this many branches, a search among rivals takes a bound for what is left.
_MOST_BRANCHES = 2000


class Rivals(NamedTuple):
    """`points` has a row for each end of a conflict. Its rivals are `rivals[starts[i] : starts[i + 1]]`.

    The last two arrays are scratch.
    """

    points: Floats
    starts: Ints
    rivals: Ints
    values: Floats  # (ends, 2), with the first column zero between calls
    trail: Ints


def rivals_for(points: Floats, starts: Ints, rivals: Ints) -> Rivals:
    return Rivals(
        points, starts, rivals, np.zeros((len(points), 2)), np.zeros((2 * len(points) + 1, 3), np.int64)
    )


@inner
def add_rival_gains(
    rule: Rivals, ends: Ints, origin: Floats, probes: Floats, count: int, gains: Floats
) -> None:
    """Add to `gains` at least what these ends add at the first `count` probes; see `set_cut_gains`."""
    for probe in range(min(count, PROBES) if len(ends) else 0):
        half, lane = probe // DOUBLES, probe % DOUBLES
        for end in ends:
            term = rule.points[end, DUAL] + probes[0, half, lane]
            for t in range(len(origin)):
                way = rule.points[end, POSITION + t] - origin[t]
                term += way * (probes[1 + t, half, lane] - way)
            rule.values[end, 0] = rule.points[end, WEIGHT] * max(term, 0.0)
        gains[0, half, lane] += _among_rivals(rule, ends)[1]


@inner
def rival_set(rule: Rivals, ends: Ints, origin: Floats, pull: Floats) -> tuple[float, float, float, float]:
    """As `cut_set`. `rule.values[:, 1]` is left positive for the ends that the set takes."""
    points, weight, listed, size = rule.points, 0.0, 0.0, 0.0
    for end in ends:
        w, square = points[end, WEIGHT], 0.0
        for t in range(len(origin)):
            square += (points[end, POSITION + t] - origin[t]) ** 2
        listed, size = listed + w, size + w * (points[end, DUAL] + square)
        rule.values[end, 0] = w * max(points[end, DUAL] - square, 0.0)
    gain = _among_rivals(rule, ends)[0]
    for end in ends:
        w = points[end, WEIGHT] * rule.values[end, 1]
        weight += w
        for t in range(len(origin)):
            pull[t] += w * (points[end, POSITION + t] - origin[t])
    return gain, weight, listed, size


@inner
def _among_rivals(rule: Rivals, ends: Ints) -> tuple[float, float]:
    """The gain of a good set of these ends, and a bound on the best. Both are exact if few clash.

    The ends' gains come in `values[:, 0]`, which is zeroed, and `values[:, 1]` marks the set.
    """
    values, starts, rivals = rule.values, rule.starts, rule.rivals
    gain = bound = 0.0
    for entry in ends:
        values[entry, 1] = 0.0
    for entry in ends:
        if values[entry, 0] <= 0:
            continue
        # Gather one group of ends that clash. Each is marked by a negative value.
        group, size, done = rule.trail[len(values) :, 0], 1, 0
        group[0], values[entry, 0] = entry, -values[entry, 0]
        while done < size:
            for rival in rivals[starts[group[done]] : starts[group[done] + 1]]:
                if values[rival, 0] > 0:
                    group[size], values[rival, 0], size = rival, -values[rival, 0], size + 1
            done += 1
        found, most = _best_of_group(rule, group[:size])
        gain, bound = gain + found, bound + most
        for end in group[:size]:
            values[end, 0] = 0.0
    return gain, bound


@inner
def _best_of_group(rule: Rivals, group: Ints) -> tuple[float, float]:
    """Depth first: each end is taken if no earlier rival was, and then left out."""
    values, starts, rivals = rule.values, rule.starts, rule.rivals
    taken, blocks = rule.trail[:, 1], rule.trail[:, 2]
    best = most = 0.0
    depth, branches = 0, 0
    for end in group:
        blocks[end] = 0
    while True:
        # Summed afresh, so that no difference cancels.
        gain = rest = 0.0
        for place in range(len(group)):
            gain -= values[group[place], 0] * (place < depth and taken[place] > 0)
            rest -= values[group[place], 0] * (place >= depth and blocks[group[place]] == 0)
        if gain > best:
            best = gain
            for place in range(len(group)):
                values[group[place], 1] = place < depth and taken[place] > 0
        branches += 1
        if rest > 0 and gain + rest > best and branches <= _MOST_BRANCHES + len(group):
            end = group[depth]
            taken[depth], step = blocks[end] == 0, int(blocks[end] == 0)
        else:
            most = max(most, gain + rest)
            while depth > 0 and not taken[depth - 1]:
                depth -= 1
            if depth == 0:
                return best, max(best, most)
            depth -= 1
            end, taken[depth], step = group[depth], 0, -1
        for rival in rivals[starts[end] : starts[end + 1]]:
            blocks[rival] += step
        depth += 1


@kernel(_nrt=False)
def ban_rivals(rule: Rivals, ends: Ints, centres: Floats, scratch: Floats, banned: Bools) -> None:
    """For each centre, mark the ends that a best set leaves out for a rival. Their λ may yet rise."""
    for j in range(len(centres)):
        rival_set(rule, ends, centres[j], scratch)
        for end in ends:
            banned[j, end] = False
            for rival in rule.rivals[rule.starts[end] : rule.starts[end + 1]]:
                banned[j, end] |= rule.values[rival, 1] > 0
