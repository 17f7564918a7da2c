"""What a box's probe shows: the gain there, the bounds of the box's parts, and how it can be narrowed."""

from typing import NamedTuple

import numpy as np

from mssc_dist.pricing.corners.box import SIDES
from mssc_dist.pricing.corners.cuts import cut_set, set_cut_gains
from mssc_dist.pricing.corners.rivals import Rivals, add_rival_gains, rival_set
from mssc_dist.pricing.corners.shortlist import MASS, SIZE, Listed, fold_at
from mssc_dist.pricing.corners.sums import add_grid, measure, moments, tilted
from mssc_dist.pricing.corners.tiles import PROBES
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.kernels import inlined, inner
from mssc_dist.support.lanes import DOUBLES, aligned

# Rows of `Sight.axes`: the probe, its reach, the folded points' moment, the way to the centroid of what the
# probe takes, that set's variance, and the slope and pivot of a tilt.
PROBE, REACH, FOLDED, SHIFT, VARIANCE, _SLOPE, _PIVOT, _SPARE = range(8)
# Raising all terms by their mean adds about this share of the weight.
_SHELL = 0.6
# A box is narrowed if that promises to leave this share of its squared reach, on the axes that keep this
# share.
_NARROWER, _SHORTER = 0.6, 0.85


class Sight(NamedTuple):
    """Scratch for one probe."""

    axes: Floats
    terms: Floats
    probes: Floats
    gains: Floats
    sums: Floats


def sight_for(n: int, d: int) -> Sight:
    terms, probes = aligned(n // DOUBLES + 8, 2, np.float64), aligned(1 + d, 2, np.float64)
    return Sight(np.zeros((8, d)), terms, probes, aligned(1, 2, np.float64), aligned(1, d, np.float64))


class Seen(NamedTuple):
    """A best set at the probe, the folded points' share in it, and the weight and magnitude of the list."""

    gain: float
    weight: float
    folded_gain: float
    folded_weight: float
    listed: float
    size: float


@inner
def look(sight: Sight, listed: Listed, rule: Rivals) -> Seen:
    probe, shift, variance = sight.axes[PROBE], sight.axes[SHIFT], sight.axes[VARIANCE]
    folded = fold_at(listed.fold, probe, sight.axes[FOLDED])
    gain, taken, weight, size = measure(listed.free, probe, sight.terms)
    for t in range(len(probe)):
        pull, square = moments(listed.free, sight.terms, t, probe[t])
        shift[t] = pull + sight.axes[FOLDED, t]
        variance[t] = max(square / taken - (pull / taken) ** 2, 0.0) if taken > 0 else 0.0
    cuts = cut_set(listed.cuts, probe, 0.0, sight.sums, shift) if listed.cuts[2] else (0.0, 0.0, 0.0, 0.0)
    ends = rival_set(rule, listed.ends, probe, shift) if len(listed.ends) else (0.0, 0.0, 0.0, 0.0)
    mass = listed.fold[MASS]
    taken += mass + cuts[1] + ends[1]
    for t in range(len(probe)):
        shift[t] = shift[t] / taken if taken > 0 else 0.0
    weight, size = weight + mass + cuts[2] + ends[2], size + listed.fold[SIZE] + cuts[3] + ends[3]
    return Seen(gain + folded + cuts[0] + ends[0], taken, folded, mass, weight, size)


@inlined
def _is_ruled(listed: Listed) -> bool:
    return listed.cuts[2] + len(listed.ends) > 0


@inlined
def _ask_rules(sight: Sight, listed: Listed, rule: Rivals) -> None:
    """Set `sight.gains` to what the points that are not free add at each of `sight.probes`."""
    set_cut_gains(listed.cuts, sight.axes[PROBE], sight.probes, sight.gains)
    add_rival_gains(rule, listed.ends, sight.axes[PROBE], sight.probes, PROBES, sight.gains)


@inner
def _aim(sight: Sight, lane: int, lift: float, axis: int, slope: float) -> None:
    for t in range(len(sight.probes)):
        sight.probes[t, lane >> 3, lane & 7] = 0.0
    sight.probes[0, lane >> 3, lane & 7], sight.probes[1 + axis, lane >> 3, lane & 7] = lift, slope


@inner
def lifted(sight: Sight, seen: Seen, listed: Listed, rule: Rivals, lift: float) -> float:
    """The most that a set gains at the probe with each term raised by `lift`."""
    gain = tilted(listed.free, sight.terms, lift, 0, sight.axes[PROBE, 0], 0.0, 0.0)[0]
    if listed.cuts[2]:
        gain += cut_set(listed.cuts, sight.axes[PROBE], lift, sight.sums, sight.axes[_SPARE])[0]
    if len(listed.ends):
        _aim(sight, 0, lift, 0, 0.0)
        sight.gains[0, 0, 0] = 0.0
        add_rival_gains(rule, listed.ends, sight.axes[PROBE], sight.probes, 1, sight.gains)
        gain += sight.gains[0, 0, 0]
    return float(gain + seen.folded_gain + seen.folded_weight * lift)


@inner
def bound_parts(
    sight: Sight,
    seen: Seen,
    listed: Listed,
    rule: Rivals,
    slots: Ints,
    plan: Floats,
    bounds: Floats,
) -> None:
    """Set `bounds` (4, 4) for the parts of a `plan`, which is spoilt."""
    axes = max(slots[0], 0), max(slots[1], 0), max(slots[2], 0), max(slots[3], 0)
    folded = sight.axes[FOLDED]
    for lane in range(PROBES):
        a, b = plan[0, lane >> 2], plan[1, lane & 3]
        slopes = a[1], a[2], b[1], b[2]
        gain = seen.folded_gain + seen.folded_weight * (a[0] + b[0])
        if _is_ruled(listed):
            _aim(sight, lane, a[0] + b[0], 0, 0.0)
        for slot in range(4):
            gain += slopes[slot] * folded[axes[slot]]
            sight.probes[1 + axes[slot], lane >> 3, lane & 7] += slopes[slot]
        bounds[lane >> 2, lane & 3] = gain
    if _is_ruled(listed):
        _ask_rules(sight, listed, rule)
        for lane in range(PROBES):
            bounds[lane >> 2, lane & 3] += sight.gains[0, lane >> 3, lane & 7]
    for part in range(4):
        for column in range(3):
            plan[1, part, column] = -plan[1, part, column]
    add_grid(listed.free, sight.terms, sight.axes[PROBE], axes, plan, bounds)


@inner
def plan_tilts(sight: Sight, seen: Seen, box: Floats, square: float, excess: float) -> int:
    """Guess along which axes the box can be narrowed. Returns their number, or 0 if it is not worth trying.

    The box's bound lies `excess` too high. A set can spend that on moving its centroid, which is hard along
    an axis where the points are thin.
    """
    axes, d = sight.axes, sight.axes.shape[1]
    if not (seen.weight > 0 and seen.gain > 0):
        return 0
    left, count, doomed, spare = 0.0, 0, -1, excess / seen.weight
    for t in range(d):
        low, high = box[SIDES + t] - axes[PROBE, t], box[SIDES + d + t] - axes[PROBE, t]
        # How far the centroid follows the probe.
        follows = 2 * _SHELL * (axes[VARIANCE, t] + axes[REACH, t] ** 2) * seen.weight / seen.gain
        play, pivot = np.sqrt(follows * spare), min(max(axes[SHIFT, t], low), high)
        width = min(high, axes[SHIFT, t] + play) - max(low, axes[SHIFT, t] - play)
        doomed = t if width < 0 and box[SIDES + 2 * d + t] == 0 else doomed
        useful = follows > 0 and width < _SHORTER * (high - low) and axes[REACH, t] ** 2 * 8 * d > square
        left += (axes[REACH, t] * max(width, 0.0) / (high - low)) ** 2 if useful else axes[REACH, t] ** 2
        axes[_SLOPE, t] = (
            2 * max(play, abs(axes[SHIFT, t] - pivot)) / follows if useful or doomed == t else 0.0
        )
        axes[_PIVOT, t] = pivot
        count += axes[_SLOPE, t] > 0
    return count if doomed >= 0 or left < _NARROWER * square else 0


@inner
def narrow(
    sight: Sight, seen: Seen, listed: Listed, rule: Rivals, box: Floats, levels: tuple[float, ...]
) -> bool:
    """Cut away where no set can gain more than the floor. Returns whether anything is left.

    Such a set has some least weight W. If it gains at most g with its terms tilted by s (q - pivot), then its
    centroid lies at most (g - floor) / sW beyond the pivot.
    """
    axes, d, (floor, square, excess, rounding) = sight.axes, sight.axes.shape[1], levels
    drop = np.sqrt(2 * excess * seen.gain / _SHELL) / seen.weight
    margin = rounding * (seen.size + seen.listed * (square + drop))
    least = (floor - margin - lifted(sight, seen, listed, rule, square - drop)) / drop
    for start in range(0, d, DOUBLES):
        for t in range(start, start + DOUBLES if _is_ruled(listed) else start):
            axis = min(t, d - 1)
            slope, pivot = axes[_SLOPE, axis], axes[_PIVOT, axis]
            _aim(sight, t - start, square - slope * pivot, axis, slope)
            _aim(sight, t - start + DOUBLES, square + slope * pivot, axis, -slope)
        if _is_ruled(listed):
            _ask_rules(sight, listed, rule)
        for t in range(start, min(d, start + DOUBLES)):
            slope, pivot, at = axes[_SLOPE, t], axes[_PIVOT, t], axes[PROBE, t]
            if not 0 < slope < 1e100:
                continue
            up, down = tilted(listed.free, sight.terms, square, t, at, pivot, slope)
            if _is_ruled(listed):
                up, down = up + sight.gains[0, 0, t - start], down + sight.gains[0, 1, t - start]
            tilt = slope * (axes[FOLDED, t] - seen.folded_weight * pivot)
            base = seen.folded_gain + seen.folded_weight * square - floor + margin
            base += rounding * slope * (np.sqrt(seen.listed) * np.sqrt(seen.size) + seen.listed * abs(pivot))
            high = pivot + _beyond(up + tilt + base, slope, least, seen.listed)
            low = pivot - _beyond(down - tilt + base, slope, least, seen.listed)
            pad = 2.0**-50 * (abs(at) + axes[REACH, t])
            if not _clip(box, t, d, at + low - pad, at + high + pad):
                return False
    return True


@inner
def _beyond(surplus: float, slope: float, least: float, most: float) -> float:
    if surplus <= 0:
        return surplus / slope / most * (1 - 1e-9)
    return surplus / slope / least * (1 + 1e-9) if least > 0 and surplus > 0 else np.inf


@inner
def _clip(box: Floats, t: int, d: int, low: float, high: float) -> bool:
    """Keep the centres whose centroids lie from `low` to `high`. Returns whether there are any."""
    lower, upper, wall = box[SIDES + t], box[SIDES + d + t], box[SIDES + 2 * d + t]
    if low > high or (low > upper and wall <= 0) or (high < lower and wall >= 0):
        return False
    box[SIDES + t], box[SIDES + d + t] = min(max(lower, low), upper), max(min(upper, high), lower)
    if (wall < 0 and low > lower) or (wall > 0 and high < upper):
        box[SIDES + 2 * d + t] = 0.0
    return True
