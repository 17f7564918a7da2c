"""Pricing by choosing points, not centres: Dinkelbach's scheme on a 0-1 quadratic search.

A set S of weight W gains more than γ exactly when

    W · (gain(S) - γ) = Σ_{i<j} w_i w_j (λ_i + λ_j - |p_i - p_j|²) + Σ_i w_i (w_i λ_i - γ)

is positive. Only differences of nearby points enter, so an offset costs no digits.
The rivals of point i, which may not join it, are `rivals[starts[i] : starts[i + 1]]`.
"""

import numpy as np

from mssc_dist.support.arrays import Bools, Floats, Ints
from mssc_dist.support.kernels import kernel

# The search keeps four square tables of this many candidates.
MAX_CANDIDATES = 3000


@kernel(inline="always")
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


@kernel(inline="always")
def _pair(points: Floats, residuals: Floats, table: Floats, duals: Floats, i: int, j: int) -> float:
    """λ_i + λ_j - |p_i - p_j|², or -inf if their balls are apart: the best set holds no such pair."""
    apart = table[i, j] if len(table) else _apart(points, residuals, i, j)
    value = duals[i] + duals[j] - apart
    return value if value >= 0 or -value <= 2.000001 * np.sqrt(duals[i]) * np.sqrt(duals[j]) else -np.inf


@kernel
def _relax(pairs: Floats, shares: Floats, free: Ints, linear: Floats, beliefs: Floats) -> float:
    """One sweep of coordinate descent on the roof dual. The quadratic is then at most a linear function.

    A positive pair q x_i x_j is at most s x_i + (q - s) x_j, and a negative one at most μ (1 - x_i - x_j).
    `shares[i, j]` is the coefficient of x_i. Fills `beliefs` with the linear terms, and returns Σ μ.
    """
    size = len(free)
    for a in range(size):
        total = linear[a]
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


@kernel
def _search(
    pairs: Floats,
    own: Floats,
    weights: Floats,
    anchor_gain: float,
    level: float,
    slack: float,
    budget: float,
    rounding: float,
    chosen: Bools,
    halt: Ints,
) -> tuple[float, float, float]:
    """Depth-first search over the candidates that may join an anchor of weight 1.

    The set's excess over γ is anchor_gain - γ + Σ x_i (own_i - γ weights_i) + Σ pairs_ij x_i x_j. γ starts at
    `level` and rises to `slack` above each better set, which is Dinkelbach's step. Returns a ceiling,
    which is infinite if the work passes `budget`, the gain of the set in `chosen`, and the work done.
    """
    m = len(own)
    shares = np.zeros((m, m))
    magnitude = anchor_gain + level
    for i in range(m):
        magnitude += abs(own[i]) + level * weights[i]
        for j in range(m):
            shares[i, j] = 0.5 * max(pairs[i, j], 0.0)
            magnitude += shares[i, j]
    noise = rounding * magnitude
    # Frame t has the first t points of `path` in the set.
    free, linear = np.empty((m + 1, m), np.int64), np.empty((m + 1, m))
    sizes, path = np.empty(m + 1, np.int64), np.empty(m + 1, np.int64)
    values, masses = np.empty(m + 1), np.empty(m + 1)
    excess, beliefs, kept = np.empty(m), np.empty(m), np.empty(m, np.bool_)
    needed = np.zeros(m, np.bool_)
    for i in range(m):
        free[0, i], linear[0, i] = i, own[i]
    sizes[0], values[0], masses[0] = m, anchor_gain, 1.0
    best, depth, work = anchor_gain, 0, 0.0
    level, last_bound, forcing = max(level, best + slack), np.inf, False
    while depth >= 0:
        if halt[0] or work > budget:
            return np.inf, best, work
        size, here = sizes[depth], free[depth]
        pick = -1
        for a in range(size if forcing else 0):
            pick = a if needed[here[a]] else pick
        if pick < 0:
            forcing = False
            work += size * size + 50
            for a in range(size):
                excess[a] = linear[depth, a] - level * weights[here[a]]
            penalties = _relax(pairs, shares, here[:size], excess, beliefs)
            base = values[depth] - level * masses[depth] + penalties * (1 + rounding) - noise
            bound = base
            for a in range(size):
                bound += max(beliefs[a], 0.0)
            if bound <= 0 or size == 0:
                depth, last_bound = depth - 1, 0.0
                continue

            # Probe each point: drop it if no better set holds it, and note if all do. Else branch on the
            # point that pays the most penalties, since the bound is loosest there.
            count, highest = 0, -np.inf
            for a in range(size):
                i = here[a]
                inside, paid = base + excess[a] - max(beliefs[a], 0.0), 0.0
                for b in range(size):
                    value, share = pairs[i, here[b]], shares[i, here[b]]
                    # What the neighbour keeps of this pair once i is in: i's share, or the whole loss.
                    change = share if value > 0 else value - share
                    inside += max(beliefs[b] + change, 0.0)
                    paid -= min(share, 0.0)
                kept[a] = inside > paid
                needed[i] = beliefs[a] >= bound
                if kept[a]:
                    score = np.inf if needed[i] else paid + 0.5 * beliefs[a]
                    if score > highest:
                        pick, highest = count, score
                    count += 1
            count = 0
            for a in range(size):
                if kept[a]:
                    here[count], linear[depth, count] = here[a], linear[depth, a]
                    count += 1
            sizes[depth] = count
            forcing = highest == np.inf
            if not forcing and (count < size or bound < 0.7 * last_bound):
                last_bound = min(last_bound, bound)
                continue
            size = count

        # Take the point in a new frame, and leave it out of this one.
        point, gained = here[pick], linear[depth, pick]
        size -= 1
        here[pick], linear[depth, pick] = here[size], linear[depth, size]
        count = 0
        for a in range(size):
            if pairs[point, here[a]] > -np.inf:
                free[depth + 1, count] = here[a]
                linear[depth + 1, count] = linear[depth, a] + pairs[point, here[a]]
                count += 1
        sizes[depth], sizes[depth + 1], path[depth] = 0 if forcing else size, count, point
        values[depth + 1], masses[depth + 1] = values[depth] + gained, masses[depth] + weights[point]
        depth, last_bound = depth + 1, 0.0
        if values[depth] > best * masses[depth]:
            best = values[depth] / masses[depth]
            level = max(level, best + slack)
            chosen[:] = False
            for t in range(depth):
                chosen[path[t]] = True
    return level + 3 * noise, best, work


@kernel
def search_anchor(
    points: Floats,
    residuals: Floats,
    weights: Floats,
    duals: Floats,
    table: Floats,
    starts: Ints,
    rivals: Ints,
    anchor: int,
    later: Ints,
    level: float,
    slack: float,
    budget: float,
    members: Bools,
    halt: Ints,
) -> tuple[float, float, float]:
    """Search the sets of `anchor` and points of `later`, all with positive duals, for a gain above `level`.

    Returns a ceiling on the gain of those that could be the best of all, the gain of the best set met, which
    it marks in `members` (n,), and the work done. The ceiling is infinite if the work
    passes `budget`, and NaN if too many points are in reach.
    `table` holds the squared distances, or is empty.
    """
    d = points.shape[1]
    slot = np.full(len(weights), -1)
    for arc in range(starts[anchor], starts[anchor + 1]):
        slot[rivals[arc]] = -2
    candidates, own = np.empty(len(later), np.int64), np.empty(len(later))
    m, anchor_gain = 0, weights[anchor] * duals[anchor]
    crude = anchor_gain
    for i in later:
        value = _pair(points, residuals, table, duals, anchor, i)
        if value > -np.inf and slot[i] == -1:
            slot[i], candidates[m] = m, i
            own[m] = weights[i] * (value + weights[i] / weights[anchor] * duals[i])
            crude += weights[i] * duals[i]
            m += 1
    rounding = 2.0**-53 * (8 * m + 8 * d + 64)
    crude *= 1 + rounding
    members[:] = False
    members[anchor] = True
    each = 2.0 if len(table) else 2 + d / 4
    work, setup = 2000 + len(later) * each, m * m * each / 2
    if crude <= level:
        return crude, anchor_gain, work
    if m > MAX_CANDIDATES or setup > budget:
        return np.inf if m <= MAX_CANDIDATES else np.nan, anchor_gain, work

    pairs, relative = np.zeros((m, m)), np.empty(m)
    for a in range(m):
        if halt[0]:
            return np.inf, anchor_gain, work
        i = candidates[a]
        relative[a] = weights[i] / weights[anchor]
        for b in range(a):
            value = _pair(points, residuals, table, duals, i, candidates[b])
            pairs[a, b] = pairs[b, a] = (
                value * relative[a] * weights[candidates[b]] if value > -np.inf else value
            )
        for arc in range(starts[i], starts[i + 1]):
            if 0 <= slot[rivals[arc]] < a:
                pairs[a, slot[rivals[arc]]] = pairs[slot[rivals[arc]], a] = -np.inf
    chosen = np.zeros(m, np.bool_)
    ceiling, best, searched = _search(
        pairs, own[:m], relative, anchor_gain, level, slack, budget, rounding, chosen, halt
    )
    for a in range(m):
        members[candidates[a]] = chosen[a]
    # Each pair's rounding is relative to its λ_i + λ_j, and a set's gain divides them by its weight.
    return ceiling + 2 * rounding * crude, best, work + setup + searched
