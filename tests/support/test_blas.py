"""One BLAS thread while we work, and the user's own number afterwards."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from threadpoolctl import threadpool_limits

from mssc_dist.support import blas
from mssc_dist.support.blas import serial_blas, serial_thread

USERS = 3


class PerThread(threading.local):
    """A library like MKL, whose limit is the calling thread's."""

    count = USERS

    def get_num_threads(self):
        return self.count

    def set_num_threads(self, count):
        self.count = count


def counts():
    return {library.get_num_threads() for library in blas._libraries()}


@pytest.fixture(params=["installed", "per thread"])
def libraries(request, monkeypatch):
    if request.param == "per thread":
        found = [PerThread()]
        monkeypatch.setattr(blas, "_libraries", lambda: found)
    before = {library: library.get_num_threads() for library in blas._libraries()}

    def set_all(numbers):
        for library, count in numbers.items():
            library.set_num_threads(count)

    blas._on_a_passing_thread(lambda: set_all(dict.fromkeys(before, USERS)))
    if counts() != {USERS}:
        pytest.skip("this BLAS takes no limit from another thread")
    yield request.param
    blas._on_a_passing_thread(lambda: set_all(before))


def test_users_may_leave_in_any_order_and_from_threads_that_live_on(libraries):
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        holds = {first: ExitStack(), second: ExitStack()}
        for thread, hold in holds.items():
            thread.submit(hold.enter_context, serial_blas()).result()
            assert thread.submit(counts).result() == {1}
        first.submit(holds[first].close).result()
        assert second.submit(counts).result() == {1}
        second.submit(holds[second].close).result()
        assert counts() == first.submit(counts).result() == second.submit(counts).result() == {USERS}
        if libraries == "installed":
            with threadpool_limits(2, "blas"):
                assert counts() == {2}


def test_nested_uses_and_an_error_restore_the_limit(libraries):
    with pytest.raises(KeyError), serial_blas():
        with serial_blas():
            pass
        assert counts() == {1}
        raise KeyError
    assert counts() == {USERS}


def test_a_thread_of_our_own_is_serial_and_leaves_the_users_alone(libraries):
    with ThreadPoolExecutor(1, initializer=serial_thread) as ours:
        ours.submit(counts).result()
        assert counts() == {USERS}
        with serial_blas():
            assert ours.submit(counts).result() == {1}
        assert counts() == {USERS}


@pytest.mark.parametrize("libraries", ["installed"], indirect=True)
def test_a_users_limit_that_ends_during_a_solve_does_not_come_back(libraries):
    with ThreadPoolExecutor(1) as node, ExitStack() as hold:
        with threadpool_limits(2, "blas"):
            node.submit(hold.enter_context, serial_blas()).result()
        node.submit(hold.close).result()
        assert counts() == {USERS}
