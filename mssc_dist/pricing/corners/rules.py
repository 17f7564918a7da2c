"""The rule for sets: given each point's term, which set gains most?

Most points are free, and count if their terms are positive. The others are *ruled*. They are in a triple cut,
whose price a set pays if it takes two of the three, or they have rivals, which a set may not take with them.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel
from mssc_dist.support.lanes import DOUBLES, Lanes, filled, larger, load, smaller, store, times_plus

# A row of points is its weight, its λ and its position.
WEIGHT, DUAL, POSITION = range(3)
# Probes are tried this many at a time.
PROBES = 2 * DOUBLES
# After this many branches, a search among rivals takes a bound for what is left.
_MOST_BRANCHES = 200


class Rule(NamedTuple):
    """`points` has three rows for each cut, and then the ends of conflicts.

    The rivals of end i are the ends `rivals[starts[i] : starts[i + 1]]`. An *entry* names a cut by its
    number, and an end by its number after those. The last three arrays are scratch.
    """

    points: Floats
    prices: Floats
    starts: Ints
    rivals: Ints
    terms: Floats  # (ends, 2, DOUBLES), zero between calls
    values: Floats  # (ends, 2), zero between calls
    trail: Ints  # (2 ends, 4)


def rule_for(points: Floats, prices: Floats, starts: Ints, rivals: Ints) -> Rule:
    ends = len(starts) - 1
    scratch = np.zeros((ends, 2, DOUBLES)), np.zeros((ends, 2)), np.zeros((2 * ends + 1, 4), np.int64)
    return Rule(points, prices, starts, rivals, *scratch)


@inlined
def _terms(points: Floats, i: int, origin: Floats, probes: Floats) -> tuple[Lanes, Lanes]:
    low, high, term = load(probes, 0, 0), load(probes, 0, 1), points[i, DUAL]
    for t in range(len(origin)):
        way = points[i, POSITION + t] - origin[t]
        low, high = (
            times_plus(load(probes, 1 + t, 0), way, low),
            times_plus(load(probes, 1 + t, 1), way, high),
        )
        term -= way * way
    return larger(low + term, 0.0) * points[i, WEIGHT], larger(high + term, 0.0) * points[i, WEIGHT]


@inlined
def _under_cut(a: Lanes, b: Lanes, c: Lanes, price: float) -> Lanes:
    """The best point, and the other two if they are worth the price."""
    either = larger(a, b)
    return larger(either, c) + larger(smaller(a, b) + smaller(either, c) - price, 0.0)


@inner
def ruled_gains(rule: Rule, entries: Ints, origin: Floats, probes: Floats, gains: Floats) -> None:
    """Set `gains` (1, 2, DOUBLES) to at least what these entries add at each probe.

    A probe is a lane of `probes` (1 + d, 2, DOUBLES): a lift, and a slope s for each axis. It adds the lift
    and s·q to the term λ - |q|² of a point at `origin` + q.
    """
    points, cuts, first_end = rule.points, len(rule.prices), len(entries)
    low = high = filled(0.0)
    for place in range(len(entries)):
        entry = entries[place]
        if entry < cuts:
            a, b = _terms(points, 3 * entry, origin, probes), _terms(points, 3 * entry + 1, origin, probes)
            c, price = _terms(points, 3 * entry + 2, origin, probes), rule.prices[entry]
            low, high = low + _under_cut(a[0], b[0], c[0], price), high + _under_cut(a[1], b[1], c[1], price)
        else:
            first_end, a = min(first_end, place), _terms(points, 2 * cuts + entry, origin, probes)
            store(rule.terms, entry - cuts, 0, a[0])
            store(rule.terms, entry - cuts, 1, a[1])
    store(gains, 0, 0, low)
    store(gains, 0, 1, high)
    ends = entries[first_end:]
    for probe in range(PROBES if len(ends) else 0):
        half, lane = probe // DOUBLES, probe % DOUBLES
        for entry in ends:
            rule.values[entry - cuts, 0] = rule.terms[entry - cuts, half, lane]
        gains[0, half, lane] += _among_rivals(rule, ends)[1]


@inner
def ruled_set(rule: Rule, entries: Ints, origin: Floats, pull: Floats) -> tuple[float, float, float, float]:
    """A best set of these entries at `origin`: its gain and weight. Its moment is added to `pull`.

    Also returns the entries' weight and magnitude. `rule.values[:, 1]` is left positive for the ends that it
    takes.
    """
    points, cuts, first_end = rule.points, len(rule.prices), len(entries)
    gain = weight = listed = size = 0.0
    for place in range(len(entries)):
        entry = entries[place]
        first, count = (3 * entry, 3) if entry < cuts else (2 * cuts + entry, 1)
        best = summed = 0.0
        leader = positive = 0
        for member in range(count):
            w, square = points[first + member, WEIGHT], 0.0
            for t in range(len(origin)):
                square += (points[first + member, POSITION + t] - origin[t]) ** 2
            term = w * (points[first + member, DUAL] - square)
            listed, size = listed + w, size + w * (points[first + member, DUAL] + square)
            summed, positive = summed + max(term, 0.0), positive | (term > 0) << member
            if term > best:
                best, leader = term, 1 << member
        if entry >= cuts:
            first_end, rule.values[entry - cuts, 0] = min(first_end, place), best
            continue
        pays = summed - rule.prices[entry] > best
        gain += summed - rule.prices[entry] if pays else best
        for member in range(3):
            if (positive if pays else leader) >> member & 1:
                weight += _take(points, first + member, origin, pull)
    if first_end < len(entries):
        gain += _among_rivals(rule, entries[first_end:])[0]
        for entry in entries[first_end:]:
            if rule.values[entry - cuts, 1] > 0:
                weight += _take(points, 2 * cuts + entry, origin, pull)
    return gain, weight, listed, size


@inner
def _take(points: Floats, i: int, origin: Floats, pull: Floats) -> float:
    for t in range(len(origin)):
        pull[t] += points[i, WEIGHT] * (points[i, POSITION + t] - origin[t])
    return float(points[i, WEIGHT])


@inner
def _among_rivals(rule: Rule, entries: Ints) -> tuple[float, float]:
    """The gain of a good set of these ends without rivals, and a bound on the best. Both are exact if few
    clash.

    The ends' gains come in `values[:, 0]`, which is zeroed, and `values[:, 1]` marks the set.
    """
    values, starts, rivals, cuts = rule.values, rule.starts, rule.rivals, len(rule.prices)
    gain = bound = 0.0
    for entry in entries:
        values[entry - cuts, 1] = 0.0
    for entry in entries:
        if values[entry - cuts, 0] <= 0:
            continue
        # Gather one group of ends that clash. Each is marked by a negative value.
        group, size, done = rule.trail[len(values) :, 0], 1, 0
        group[0], values[entry - cuts, 0] = entry - cuts, -values[entry - cuts, 0]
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
def _best_of_group(rule: Rule, group: Ints) -> tuple[float, float]:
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


@kernel
def ban_rivals(rule: Rule, centres: Floats, banned: Bools) -> None:
    """For each centre, mark the ends that a best set leaves out for a rival. Their λ may yet rise."""
    cuts, ends = len(rule.prices), banned.shape[1]
    entries, pull = np.arange(cuts, cuts + ends), np.zeros(centres.shape[1])
    for j in range(len(centres)):
        ruled_set(rule, entries, centres[j], pull)
        for end in range(ends):
            banned[j, end] = False
            for rival in rule.rivals[rule.starts[end] : rule.starts[end + 1]]:
                banned[j, end] |= rule.values[rival, 1] > 0
