"""Each cell's offset θ, and the range of θ to which the boxes inside it keep. No bound relies on either."""

from typing import NamedTuple

from mssc_dist.pricing.offsets.sums import HIGH, LOW, TERM, Slots, drift, hinges
from mssc_dist.support.kernels import inlined, inner
from mssc_dist.support.lanes import Lanes, either, filled, larger, positive_bits, smaller, where_positive

_MOST_STEPS, _WIDENINGS = 48, 4


class Ranges(NamedTuple):
    """The least and the most amount that the slots are to take, and the range of θ."""

    least: float
    most: float
    low: float
    high: float


@inlined
def _wanted(ranges: Ranges, theta: Lanes, held: Lanes) -> Lanes:
    fitted = smaller(larger(held, ranges.least), ranges.most)
    return either(theta, ranges.most, either(0.0 - theta, ranges.least, fitted))


@inner
def best_offset(
    slots: Slots, ranges: Ranges, total: float, theta: Lanes, enough: Lanes, precision: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Lower what the slots and the offset gain, until it is `enough` or within `precision` of its least.

    Returns θ, that gain, and how much lower it could be. The gain is convex in θ, and the steps take turns
    between the secant of its slopes, which suits many slots, and the meeting of its tangents.
    """
    left, right, best, chosen = filled(ranges.low), filled(ranges.high), filled(1e300), theta
    at_left, at_right, gap = filled(-1e300), filled(-1e300), best
    falls, rises = filled(max(total - ranges.least, 1e-300)), filled(max(ranges.most, 1e-300))
    for step in range(_MOST_STEPS):
        gain, held = hinges(slots, TERM, theta)
        wanted = _wanted(ranges, theta, held)
        gain, slope = gain + theta * wanted, wanted - held
        chosen, best = either(best - gain, theta, chosen), smaller(gain, best)
        left, at_left = either(slope, left, theta), either(slope, at_left, gain)
        right, at_right = either(0.0 - slope, right, theta), either(0.0 - slope, at_right, gain)
        falls, rises = either(0.0 - slope, 0.0 - slope, falls), either(slope, slope, rises)
        width = right - left
        meeting = smaller(larger((at_left - at_right + rises * width) / (rises + falls), 0.0), width)
        gap = best - larger(at_left - falls * meeting, at_right - rises * (width - meeting))
        if not positive_bits(smaller(gap - precision, best - enough)):
            break
        theta = smaller(left + (meeting if step % 2 else width * (falls / (rises + falls))), right)
        # The limit that counts changes at 0.
        theta = either(smaller(0.0 - left, right), 0.0, theta)
    return chosen, best, larger(gap, 0.0)


@inner
def _range_end(slots: Slots, ranges: Ranges, theta: Lanes, step: Lanes, sign: float, hopeful: int) -> Lanes:
    """A θ on one side beyond which the gain rises, even with every term at its extreme."""
    row, end = (HIGH, filled(ranges.high)) if sign > 0 else (LOW, filled(ranges.low))
    near, far = (ranges.least, ranges.most) if sign > 0 else (ranges.most, ranges.least)
    # Where a limit does not bind, θ stays at 0. So the first trial does not pass that.
    trial, doubted = theta + step * sign, filled(1.0)
    trial = either(theta * sign, trial, either(trial * sign, 0.0, trial))
    for _ in range(_WIDENINGS):
        trial = smaller(larger(trial, ranges.low), ranges.high)
        if not positive_bits(smaller(doubted, (end - trial) * sign)) & hopeful:
            break
        excess = (hinges(slots, row, trial)[1] - either(trial * -sign, near, far)) * sign
        end, doubted = (
            either(doubted - where_positive(excess, 1.0), trial, end),
            where_positive(excess, doubted),
        )
        trial = trial + larger((trial - theta) * sign, step) * sign
    return end


@inner
def narrowed(slots: Slots, ranges: Ranges, theta: Lanes, hopeful: int) -> tuple[Lanes, Lanes]:
    """A range that holds the best θ all over each of the `hopeful` cells."""
    if ranges.low == ranges.high:
        return theta, theta
    step = larger(drift(slots, theta) * 1.1, 0.01 * (ranges.high - ranges.low))
    return _range_end(slots, ranges, theta, step, -1.0, hopeful), _range_end(
        slots, ranges, theta, step, 1.0, hopeful
    )
