import threading
from types import SimpleNamespace

from mssc_dist.result import Overhead, Progress
from mssc_dist.search import narration, stopwatch
from mssc_dist.support import clock


def test_only_solving_counts_and_seconds_never_run_backwards(monkeypatch):
    fake = SimpleNamespace(time=50.0, lost=lambda: 0.0, is_compiling=lambda: False, now=lambda: fake.time)
    monkeypatch.setattr(stopwatch, "clock", fake)
    watch, seen = stopwatch.Stopwatch(), []
    for phase, seconds, on_kernels in [
        ("starting", 2, 0),
        ("waiting", 30, 0),
        ("solving", 1, 0),
        ("compiling", 20, 20.5),
        ("solving", 4, 0),
    ]:
        watch.enter(phase)
        fake.time += seconds
        watch.credit(on_kernels)
        seen.append(watch.seconds())
    assert seen == [0, 0, 1, 1, 4.5] and watch.overhead() == Overhead(2, 30, 20.5)


def test_a_wait_is_named_even_while_the_caller_is_held_up_in_it(monkeypatch):
    lines, printed = [], threading.Semaphore(0)
    monkeypatch.setattr(narration, "_TURN_SECONDS", 0.01)
    monkeypatch.setattr("builtins.print", lambda line, **_: (lines.append(line), printed.release()))
    with narration.narrated("fit", verbose=False) as progress:
        with clock.compiling():
            assert printed.acquire(timeout=60)
        progress(Progress(0.0, None, 0.0, 0, 1, phase="waiting"))
        assert printed.acquire(timeout=60)
        progress(Progress(1.0, 2.0, 1.0, 0, 1))
    assert [line.split(";")[0] for line in lines] == ["fit: compiling kernels", "fit: waiting for CPUs"]
