"""How long a relaxation is worked on, and when its bound is proved."""

from collections.abc import Callable, Iterator

from mssc_dist.semidefinite.relaxation import Ceiling, Relaxation, proof_work

# The value has settled if this many rounds raised it by little. The bound then has this many to catch up.
_WINDOW, _CATCH_UP = 4, 6
# The bound is stuck if this many rounds closed less than this share of what is missing.
_PATIENCE, _HEADWAY = 14, 0.1
# The rounds between two proofs take this many times the work of one.
_SPACING = 2.5


def tighten(
    relaxation: Relaxation, target: Callable[[], float], precision: float
) -> Iterator[Ceiling | None]:
    """After each round, a ceiling if one was proved. It ends when the bound reaches `target`, or stalls.

    A rise of less than `precision` is worth nothing.
    """
    n, k = relaxation.instance.n, relaxation.instance.k
    values: list[float] = []
    bests: list[float] = []
    proved, proved_at, settled_for, lag = 0.0, 0.0, 0, precision
    while relaxation.advance(lag):
        goal, value, bound = target(), relaxation.value, relaxation.bound
        values.append(value)
        bests.append(max([bound, *bests[-1:]]))
        left, rise = goal - value, value - values[-1 - _WINDOW] if len(values) > _WINDOW else float("inf")
        settled = left > 0 and rise < max(precision, min(0.1 * left, max(0.01 * left, 5e-5 * goal)))
        settled_for += settled or settled_for > 0
        lag = max(precision, (0.15 if settled_for else 1.0) * left, -0.5 * left)
        stuck = len(bests) > _PATIENCE and bests[-1] - bests[-1 - _PATIENCE] < _HEADWAY * min(
            goal - bests[-1], 1e-2 * goal
        )
        last = stuck or settled_for > _CATCH_UP or (settled_for > 0 and value - bound <= lag)
        due = relaxation.work - proved_at > _SPACING * proof_work(n) or not proved
        worthy = due and bound > proved + 0.05 * (goal - proved)
        if not (bound > goal or last or worthy):
            yield None
            continue
        slack = (bound - goal) / 4 if bound > goal else 0.002 * (goal - bound)
        ceiling, instance = relaxation.prove(slack / k), relaxation.instance
        proved = max(proved, instance.scatter + float(instance.weights @ ceiling.duals) - k * ceiling.ceiling)
        proved_at = relaxation.work
        yield ceiling
        if last or proved >= target():
            return
