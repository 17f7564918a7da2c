"""Pricing by choosing points, not centres: Dinkelbach's scheme on a 0-1 quadratic search.

A set S of weight W gains more than γ exactly when

    W · (gain(S) - γ) = Σ_{i<j} w_i w_j (λ_i + λ_j - |p_i - p_j|²) + Σ_i w_i (w_i λ_i - γ)

is positive. Only differences of nearby points enter, so an offset costs no digits.
"""

from typing import NamedTuple

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import inlined, inner, kernel

# The search keeps four square tables of this many candidates.
MAX_CANDIDATES = 3000


class Terms(NamedTuple):
    """The points and their λ. `table` holds the squared distances, or is empty.

    The rivals of point i, which may not join it, are `rivals[starts[i] : starts[i + 1]]`.
    """

    points: Floats
    residuals: Floats
    weights: Floats
    duals: Floats
    table: Floats
    starts: Ints
    rivals: Ints


class Wanted(NamedTuple):
    """γ starts at `level` and rises to `slack` above each better set, until the work passes `budget`."""

    level: float
    slack: float
    budget: float


class _Quadratic(NamedTuple):
    """On the candidates that may join an anchor of weight 1.

    A set's excess over γ is anchor_gain - γ + Σ x_i (own_i - γ weights_i) + Σ pairs_ij x_i x_j.
    """

    pairs: Floats
    own: Floats
    weights: Floats
    anchor_gain: float
    rounding: float


class _Roof(NamedTuple):
    """The roof dual, as `_relax` keeps it; and the points that a better set may hold, and must."""

    shares: Floats
    excess: Floats
    beliefs: Floats
    kept: Bools
    needed: Bools


@inlined
def _apart(points: Floats, residuals: Floats, i: int, j: int) -> float:
    total = 0.0
    for t in range(points.shape[1]):
        total += ((points[i, t] - points[j, t]) + (residuals[i, t] - residuals[j, t])) ** 2
    return total


@kernel
def squared_distances(points: Floats, residuals: Floats, halt: Ints) -> Floats:
    """Between all pairs (n, n); or after a halt, an empty table."""
    table = np.zeros((len(points), len(points)))
    for i in range(len(points)):
        if halt[0]:
            return table[:0]
        for j in range(i):
            table[i, j] = table[j, i] = _apart(points, residuals, i, j)
    return table


@inlined
def _pair(terms: Terms, i: int, j: int) -> float:
    """λ_i + λ_j - |p_i - p_j|², or -inf if their balls are apart: the best set holds no such pair."""
    duals, table = terms.duals, terms.table
    apart = table[i, j] if len(table) else _apart(terms.points, terms.residuals, i, j)
    value = duals[i] + duals[j] - apart
    return value if value >= 0 or -value <= 2.000001 * np.sqrt(duals[i]) * np.sqrt(duals[j]) else -np.inf


@inner
def _relax(pairs: Floats, roof: _Roof, free: Ints) -> float:
    """One sweep of coordinate descent on the roof dual. The quadratic is then at most a linear function.

    A positive pair q x_i x_j is at most s x_i + (q - s) x_j, and a negative one at most μ (1 - x_i - x_j).
    `shares[i, j]` is the coefficient of x_i. Fills `beliefs` with the linear terms, and returns Σ μ.
    """
    size, shares, beliefs = len(free), roof.shares, roof.beliefs
    for a in range(size):
        total = roof.excess[a]
        for b in range(size):
            total += shares[free[a], free[b]]
        beliefs[a] = total
    constant = 0.0
    for a in range(size):
        i, mine, paid = free[a], beliefs[a], 0.0
        for b in range(a + 1, size):
            j = free[b]
            value = pairs[i, j]
            mine -= shares[i, j]
            theirs = beliefs[b] - shares[j, i]
            split = min(max(0.5 * (value + theirs - mine), 0.0), value)
            penalty = max(min(0.5 * (mine + theirs), -value), 0.0)
            to_i = split if value > 0 else -penalty
            to_j = value - split if value > 0 else -penalty
            shares[i, j], shares[j, i] = to_i, to_j
            paid += penalty
            mine += to_i
            beliefs[b] = theirs + to_j
        beliefs[a] = mine
        constant += paid
    return constant


@inner
def _probe(
    pairs: Floats, roof: _Roof, free: Ints, linear: Floats, base: float, bound: float
) -> tuple[int, int, bool]:
    """Drop each point that no better set holds. Returns how many are left, and the place of the next to take.

    That is one which all better sets hold, and then the last result is True. Or else it is the one that pays
    the most penalties, since the bound is loosest there.
    """
    beliefs, count, pick, highest = roof.beliefs, 0, -1, -np.inf
    for a, i in enumerate(free):
        inside, paid = base + roof.excess[a] - max(beliefs[a], 0.0), 0.0
        for b in range(len(free)):
            value, share = pairs[i, free[b]], roof.shares[i, free[b]]
            # What the neighbour keeps of this pair once i is in: i's share, or the whole loss.
            change = share if value > 0 else value - share
            inside += max(beliefs[b] + change, 0.0)
            paid -= min(share, 0.0)
        roof.kept[a], roof.needed[i] = inside > paid, beliefs[a] >= bound
        score = np.inf if roof.needed[i] else paid + 0.5 * beliefs[a]
        if roof.kept[a] and score > highest:
            pick, highest = count, score
        count += roof.kept[a]
    count = 0
    for a in range(len(free)):
        free[count], linear[count] = free[a], linear[a]
        count += roof.kept[a]
    return count, pick, highest == np.inf


@inner
def _take(pairs: Floats, free: Ints, linear: Floats, depth: int, last: int, pick: int) -> int:
    """Take a point in a new frame, and leave it out of this one. Returns how many may still join it."""
    point, count = free[depth, pick], 0
    free[depth, pick], linear[depth, pick] = free[depth, last], linear[depth, last]
    for a, other in enumerate(free[depth, :last]):
        if pairs[point, other] > -np.inf:
            free[depth + 1, count], linear[depth + 1, count] = other, linear[depth, a] + pairs[point, other]
            count += 1
    return count


@kernel
def _first_roof(quadratic: _Quadratic, level: float) -> tuple[_Roof, float]:
    """Each pair is shared out evenly. Also returns the most that rounding can hide of a bound."""
    m, magnitude = len(quadratic.own), quadratic.anchor_gain + level
    shares = np.empty((m, m))
    for i in range(m):
        magnitude += abs(quadratic.own[i]) + level * quadratic.weights[i]
        for j in range(m):
            shares[i, j] = 0.5 * max(quadratic.pairs[i, j], 0.0)
            magnitude += shares[i, j]
    roof = _Roof(shares, np.empty(m), np.empty(m), np.empty(m, np.bool_), np.zeros(m, np.bool_))
    return roof, quadratic.rounding * magnitude


@kernel
def _search(quadratic: _Quadratic, wanted: Wanted, chosen: Bools, halt: Ints) -> tuple[float, float, float]:
    """Depth first. Returns a ceiling, the gain of the set in `chosen`, and the work done."""
    pairs, own, weights, best, rounding = quadratic
    m, (roof, noise) = len(own), _first_roof(quadratic, wanted.level)
    # Frame t has the first t points of `path` in the set.
    free, linear = np.empty((m + 1, m), np.int64), np.empty((m + 1, m))
    sizes, path = np.empty(m + 1, np.int64), np.empty(m + 1, np.int64)
    values, masses = np.empty(m + 1), np.empty(m + 1)
    for i in range(m):
        free[0, i], linear[0, i] = i, own[i]
    sizes[0], values[0], masses[0] = m, best, 1.0
    level, last_bound, forcing, depth, work = max(wanted.level, best + wanted.slack), np.inf, False, 0, 0.0
    while depth >= 0:
        if halt[0] or work > wanted.budget:
            return np.inf, best, work
        size, here, pick = sizes[depth], free[depth, : sizes[depth]], -1
        for a in range(size if forcing else 0):
            pick = a if roof.needed[here[a]] else pick
        if pick < 0:
            work += size * size + 50
            for a in range(size):
                roof.excess[a] = linear[depth, a] - level * weights[here[a]]
            penalties = _relax(pairs, roof, here)
            base = bound = values[depth] - level * masses[depth] + penalties * (1 + rounding) - noise
            for a in range(size):
                bound += max(roof.beliefs[a], 0.0)
            if bound <= 0 or size == 0:
                depth, last_bound, forcing = depth - 1, 0.0, False
                continue
            sizes[depth], pick, forcing = _probe(pairs, roof, here, linear[depth], base, bound)
            if not forcing and (sizes[depth] < size or bound < 0.7 * last_bound):
                last_bound = min(last_bound, bound)
                continue
        path[depth], last = here[pick], sizes[depth] - 1
        values[depth + 1] = values[depth] + linear[depth, pick]
        masses[depth + 1] = masses[depth] + weights[here[pick]]
        sizes[depth], sizes[depth + 1] = 0 if forcing else last, _take(pairs, free, linear, depth, last, pick)
        depth, last_bound = depth + 1, 0.0
        if values[depth] > best * masses[depth]:
            # Dinkelbach's step.
            best = values[depth] / masses[depth]
            level, chosen[:] = max(level, best + wanted.slack), False
            for t in range(depth):
                chosen[path[t]] = True
    return level + 3 * noise, best, work


@kernel
def _pairs_among(terms: Terms, candidates: Ints, relative: Floats, slot: Ints, halt: Ints) -> Floats:
    """Their part of the quadratic, with -inf for rivals. `slot` has each candidate's place."""
    pairs = np.zeros((len(candidates), len(candidates)))
    for a, i in enumerate(candidates):
        for b in range(0 if halt[0] else a):
            value, w = _pair(terms, i, candidates[b]), terms.weights[candidates[b]]
            pairs[a, b] = pairs[b, a] = value * relative[a] * w if value > -np.inf else value
        for rival in terms.rivals[terms.starts[i] : terms.starts[i + 1]]:
            if 0 <= slot[rival] < a:
                pairs[a, slot[rival]] = pairs[slot[rival], a] = -np.inf
    return pairs


@kernel
def search_anchor(
    terms: Terms, anchor: int, later: Ints, wanted: Wanted, members: Bools, halt: Ints
) -> tuple[float, float, float]:
    """Search the sets of `anchor` and points of `later`, all with positive duals.

    Returns a ceiling on the gain of those that could be the best of all, the gain of the best set met, which
    it marks in `members` (n,), and the work done. The ceiling is infinite if the work passes the budget, and
    NaN if too many points are in reach.
    """
    weights, duals, d = terms.weights, terms.duals, terms.points.shape[1]
    slot = np.full(len(weights), -1)
    for rival in terms.rivals[terms.starts[anchor] : terms.starts[anchor + 1]]:
        slot[rival] = -2
    candidates, own, relative = np.empty(len(later), np.int64), np.empty(len(later)), np.empty(len(later))
    crude = anchor_gain = weights[anchor] * duals[anchor]
    m = 0
    for i in later:
        value = _pair(terms, anchor, i)
        if value > -np.inf and slot[i] == -1:
            slot[i], candidates[m], relative[m] = m, i, weights[i] / weights[anchor]
            own[m] = weights[i] * (value + relative[m] * duals[i])
            crude += weights[i] * duals[i]
            m += 1
    rounding = 2.0**-53 * (8 * m + 8 * d + 64)
    crude *= 1 + rounding
    members[:] = False
    members[anchor] = True
    each = 2.0 if len(terms.table) else 2 + d / 4
    work, setup = 2000 + len(later) * each, m * m * each / 2
    if crude <= wanted.level:
        return crude, anchor_gain, work
    if m > MAX_CANDIDATES or setup > wanted.budget:
        return np.inf if m <= MAX_CANDIDATES else np.nan, anchor_gain, work

    pairs, chosen = _pairs_among(terms, candidates[:m], relative, slot, halt), np.zeros(m, np.bool_)
    quadratic = _Quadratic(pairs, own[:m], relative, anchor_gain, rounding)
    ceiling, best, searched = _search(quadratic, wanted, chosen, halt)
    for a in range(m):
        members[candidates[a]] = chosen[a]
    # Each pair's rounding is relative to its λ_i + λ_j, and a set's gain divides them by its weight.
    return ceiling + 2 * rounding * crude, best, work + setup + searched
