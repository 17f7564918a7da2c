"""The estimate of a tree's size, and the notice of a solve that is off course."""

import logging
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

import mssc_dist
from mssc_dist import Progress
from mssc_dist.search.forecast import Forecast, warning
from mssc_dist.support import clock


def test_with_even_rises_the_estimate_is_the_size_of_the_full_tree():
    estimate = Forecast()
    assert estimate.share_done(1, 10.0, [0.0]) is None
    for _ in range(6):
        estimate.learn(2.0)
    # Three levels are solved, and eight open nodes are each three rises short: 7 of 63 nodes.
    assert estimate.share_done(7, 10.0, [4.0] * 8) == pytest.approx(7 / 63)


@pytest.mark.parametrize(
    ("seconds", "done", "earlier_bound", "warned"),
    [
        (10, 1e-9, 99, False),
        (60, 0.2, 99, False),
        (60, 1e-3, 99, True),
        (60, None, 99, True),
        (60, None, 90, False),
    ],
)
def test_only_a_long_solve_that_is_far_from_done_is_warned_of(seconds, done, earlier_bound, warned):
    text = warning([Progress(1.0, 100.0, earlier_bound, 0, 1)], Progress(seconds, 100.0, 99.0, 9, 9, done))
    assert (text is not None) == warned
    assert not warned or all(part in text for part in ("1.0000%", "Ctrl-C", "--gap 0.011 "))


def test_the_notice_comes_once_and_its_gap_would_end_the_solve(monkeypatch, caplog):
    points, stop, seen = np.indices((20, 20)).reshape(2, -1).T, threading.Event(), []
    # Once there is a tree, a year passes.
    late = SimpleNamespace(monotonic=lambda: time.monotonic() + 3e7 * any(now.done for now in seen[-1:]))
    monkeypatch.setattr(clock, "time", late)

    def watch(now):
        seen.append(now)
        if sum(then.seconds > 1e7 for then in seen) > 2:
            stop.set()

    options = {"backend": "local", "threads": 1}
    with caplog.at_level(logging.INFO, "mssc_dist"), pytest.warns(UserWarning, match="not on course") as told:
        result = mssc_dist.solve(points, 37, progress=watch, stop=stop, **options)
    (notice,) = (message for message in caplog.messages if "not on course" in message)
    assert len(told) == 1
    assert seen[0].done is None
    assert 0 < seen[-1].done < 1
    enough = float(notice.split("--gap ")[1].split()[0])
    assert result.gap < enough < 2 * result.gap
