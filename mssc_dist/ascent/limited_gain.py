"""The softmax of the smoothed gain under limits, and its gradient. It is no bound.

Each centre lists its rim: the points that could change sides while λ and its offset θ stay within reach. The
points inside come in runs, because of the k-d order, so they cost a difference of two running sums each.
θ is found anew in every evaluation, by Newton's method from its last value.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mssc_dist.support.arrays import Bools, Floats, Ints, Singles
from mssc_dist.support.kernels import kernel

# Centres this many μ below the top have no weight to speak of.
_NEGLIGIBLE = 12.0
_NEWTON_STEPS, _BALANCED = 24, 0.003
# A centre's numbers: the gain and the measure inside; its limits; its first θ, θ's reach, and θ's change.
_GAIN, _HELD, _LEAST, _MOST, _THETA, _REACH, _CHANGE = range(7)


class Scaled(NamedTuple):
    """A term is `worths[i] - weights[i] |p_i - y|²`, and may move by `reach[i]`. `axes` is (d, n)."""

    axes: Floats
    weights: Floats
    units: Floats
    worths: Floats
    reach: Floats
    amounts: Floats


class Rims(NamedTuple):
    numbers: Floats
    rim_starts: Ints
    rim: NDArray[np.uint32]
    terms: Singles  # less the first θ times the amount
    run_starts: Ints
    runs: NDArray[np.uint32]  # the first point of a run, and the first after it


@kernel
def _longer(array: np.ndarray, needed: int) -> np.ndarray:
    if needed <= len(array):
        return array
    longer = np.empty(2 * needed, array.dtype)
    for q in range(len(array)):
        longer[q] = array[q]
    return longer


@kernel(fastmath=True, error_model="numpy")
def _first_offset(terms: Floats, amounts: Floats, near: Ints, least: float, most: float) -> float:
    """About the best θ, by bisection. It is very low if these points cannot fill the cluster."""
    low = high = held = total = 0.0
    values, sizes = np.empty(len(near), np.float32), np.empty(len(near), np.float32)
    for q in range(len(near)):
        term, amount = terms[near[q]], amounts[near[q]]
        values[q], sizes[q] = term / amount if amount > 0 else 0.0, amount
        low, high = min(low, values[q]), max(high, values[q])
        held, total = held + amount * (term > 0), total + amount
    if least <= held <= most or total < least * (1 - 1e-9):
        return 0.0 if total >= least * (1 - 1e-9) else -1e30
    wanted, low, high = (most, 0.0, high) if held > most else (least, low, 0.0)
    for _ in range(40):
        middle, above = np.float32(0.5 * (low + high)), np.float32(0.0)
        for q in range(len(values)):
            above += sizes[q] if values[q] > middle else np.float32(0.0)
        low, high = (float(middle), high) if above > wanted else (low, float(middle))
        if abs(above - wanted) < 1e-3 or high - low < 1e-4 * abs(middle):
            break
    return float(middle)


@kernel(fastmath=True, error_model="numpy")
def build_rims(points: Scaled, centres: Floats, rooms: Floats, ends: Ints, banned: Bools) -> Rims:
    """`rooms` (M, 2) has each centre's least and greatest measure, and `banned` the `ends` that it lacks."""
    (d, n), size, amounts, reach = points.axes.shape, len(centres), points.amounts, points.reach
    numbers, rim_starts, run_starts = (
        np.zeros((size, 7)),
        np.zeros(size + 1, np.int64),
        np.zeros(size + 1, np.int64),
    )
    rim, rim_terms, runs = np.empty(4 * n, np.uint32), np.empty(4 * n, np.float32), np.empty(4 * n, np.uint32)
    terms, near = np.empty(n), np.empty(n + 1, np.int64)
    theta = drift = 0.0
    count = listed = cuts = 0
    for j in range(size):
        for i in range(n):
            terms[i] = points.worths[i]
        for t in range(d):
            axis, at = points.axes[t], centres[j, t]
            for i in range(n):
                terms[i] -= points.weights[i] * (axis[i] - at) ** 2
        for q in range(len(ends)):
            terms[ends[q]] = -1e30 if banned[j, q] else terms[ends[q]]
        # The last centre is usually close by, and its θ a fair guess.
        floor = theta - 3 * drift
        for turn in range(3):
            count = 0
            for i in range(n):
                near[count] = i
                count += terms[i] + reach[i] > floor * amounts[i] and terms[i] > -1e29
            theta = _first_offset(terms, amounts, near[:count], rooms[j, 0], rooms[j, 1])
            moves = held = 1e-30
            for i in near[:count]:
                inside = terms[i] + reach[i] > theta * amounts[i]
                moves, held = moves + inside * reach[i], held + inside * amounts[i]
            drift = 0.7 * moves / max(held, 1.0)
            if theta - drift >= floor or floor < -1e19:
                break
            floor = (
                theta - 1.5 * drift if theta > -1e29 else -1e20 if turn else floor - abs(floor) - 8 * drift
            )
        if theta < -1e29:
            theta, count, numbers[j, _GAIN] = 0.0, 0, -1e6
        rim, rim_terms = _longer(rim, listed + count), _longer(rim_terms, listed + count)
        runs = _longer(runs, cuts + 2 * count)
        for i in near[:count]:
            term, play = terms[i] - theta * amounts[i], reach[i] + drift * amounts[i]
            if term > play:
                numbers[j, _GAIN] += terms[i]
                numbers[j, _HELD] += amounts[i]
                if cuts == run_starts[j] or runs[cuts - 1] != i:
                    runs[cuts], cuts = i, cuts + 2
                runs[cuts - 1] = i + 1
            elif term > -play:
                rim[listed], rim_terms[listed] = i, term
                listed += 1
        numbers[j, _LEAST], numbers[j, _MOST] = rooms[j, 0], rooms[j, 1]
        numbers[j, _THETA], numbers[j, _REACH] = theta, drift
        rim_starts[j + 1], run_starts[j + 1] = listed, cuts
    return Rims(numbers, rim_starts, rim[:listed], rim_terms[:listed], run_starts, runs[:cuts])


@kernel(fastmath=True, inline="always")
def _gather(rims: Rims, j: int, table: Singles, work: Singles) -> int:
    """Rows of `work` become the rim's terms plus half a width, their widths, inverse widths and amounts."""
    start, count = np.uint64(rims.rim_starts[j]), rims.rim_starts[j + 1] - rims.rim_starts[j]
    for q in range(np.uint64(count)):
        i = rims.rim[start + q]
        work[0, q], work[1, q] = rims.terms[start + q] + table[i, 0], table[i, 1]
        work[2, q], work[3, q] = table[i, 2], table[i, 3]
    return count


@kernel(fastmath=True)
def _hinges(work: Singles, count: int, change: float) -> tuple[float, float, float]:
    """The sum of the smoothed hinges; the measure that they take; and how fast that falls with θ."""
    zero, shift = np.float32(0.0), np.float32(change)
    terms, widths, inverses, amounts = work[0], work[1], work[2], work[3]
    gain = taken = rate = zero
    for q in range(count):
        term = max(terms[q] - shift * amounts[q], zero)
        bend = min(term, widths[q])
        share = bend * inverses[q]
        gain += share * (term - np.float32(0.5) * bend)
        taken += share * amounts[q]
        rate += amounts[q] * amounts[q] * inverses[q] if (term > zero) & (term < widths[q]) else zero
    return float(gain), float(taken), float(rate)


@kernel(fastmath=True, error_model="numpy")
def _gain(numbers: Floats, work: Singles, count: int, steps: int) -> float:
    """What the rim and the offset add, after up to `steps` steps towards the best θ."""
    first, change = numbers[_THETA], numbers[_CHANGE]
    low, high = -numbers[_REACH], numbers[_REACH]
    gain, taken, rate = _hinges(work, count, change)
    for _ in range(steps):
        theta, held = first + change, numbers[_HELD] + taken
        wanted = numbers[_MOST] if theta > 0 else numbers[_LEAST]
        if theta == 0:
            wanted = min(max(held, numbers[_LEAST]), numbers[_MOST])
        excess = held - wanted
        low, high = (change, high) if excess > 0 else (low, change)
        if abs(excess) < _BALANCED or high - low < 1e-6 * numbers[_REACH]:
            break
        change = change + excess / rate if rate > 0 else 2 * high - low
        change = change if low < change < high else 0.5 * (low + high)
        # The limit that counts changes at 0.
        change = -first if theta * (first + change) < 0 else change
        gain, taken, rate = _hinges(work, count, change)
    numbers[_CHANGE], theta = change, first + change
    return gain + theta * ((numbers[_MOST] if theta > 0 else numbers[_LEAST]) - numbers[_HELD])


@kernel(fastmath=True, error_model="numpy")
def limited_softmax(
    points: Scaled,
    rims: Rims,
    hinges: Singles,
    shifts: Floats,
    offsets: Floats,
    mu: float,
    values: Floats,
    cover: Floats,
) -> tuple[float, float]:
    """As `dense_gain.dense_softmax`, but `hinges` has a row for each point, and `shifts` is wδ."""
    n, size = len(shifts), len(offsets)
    table, work, running = np.empty((n, 4), np.float32), np.empty((4, n), np.float32), np.zeros(n + 1)
    for i in range(n):
        width = max(hinges[i, 1] * points.units[i], 1e-30)
        table[i, 0], table[i, 1], table[i, 2] = hinges[i, 0] * points.units[i], width, 1 / width
        table[i, 3], running[i + 1] = points.amounts[i], running[i] + shifts[i]
    # An old θ overstates a gain, so only centres that then seem to matter need a new one.
    top = -1e300
    for j in range(size):
        base = offsets[j] + rims.numbers[j, _GAIN]
        for q in range(rims.run_starts[j], rims.run_starts[j + 1], 2):
            base += running[rims.runs[q + 1]] - running[rims.runs[q]]
        count = _gather(rims, j, table, work)
        gain = base + _gain(rims.numbers[j], work, count, 0)
        if gain > top - _NEGLIGIBLE * mu:
            gain = base + _gain(rims.numbers[j], work, count, _NEWTON_STEPS)
        values[0, j], top = gain, max(top, gain)
    total = 0.0
    running[:], cover[:] = 0.0, 0.0
    for j in range(size):
        values[0, j] -= top
        weight = values[1, j] = np.exp(values[0, j] / mu) if values[0, j] > -_NEGLIGIBLE * mu else 0.0
        if weight == 0:
            continue
        total, change = total + weight, np.float32(rims.numbers[j, _CHANGE])
        for q in range(rims.run_starts[j], rims.run_starts[j + 1], 2):
            running[rims.runs[q]] += weight
            running[rims.runs[q + 1]] -= weight
        for q in range(np.uint64(rims.rim_starts[j]), np.uint64(rims.rim_starts[j + 1])):
            i = rims.rim[q]
            term = rims.terms[q] + table[i, 0] - change * table[i, 3]
            cover[i] += weight * min(max(term * table[i, 2], np.float32(0.0)), np.float32(1.0))
    inside = 0.0
    for i in range(n):
        inside += running[i]
        cover[i] += inside
    return top, total
