import pytest

from mssc_dist.runtime.sizing import LINGER_SECONDS, Parking, Sizing, Survey, lease_seconds


def test_the_pool_grows_with_the_queue_at_once_and_shrinks_after_a_while():
    sizing, survey = Sizing(2, None, elastic=False), Survey(16)
    assert [sizing.target(demand, 0, survey, now) for now, demand in enumerate([1, 5, 100, 2])] == [
        1,
        5,
        8,
        8,
    ]
    assert sizing.target(2, 8, survey, 3 + LINGER_SECONDS) == 2


def test_a_long_queue_shows_the_autoscaler_demand_beyond_the_cluster():
    sizing = Sizing(1, None, elastic=True)
    assert [sizing.target(100, 0, Survey(cpus), 0) for cpus in (0, 4, 8, 64)] == [2, 8, 16, 100]
    assert Sizing(1, 6, elastic=True).target(100, 0, Survey(4), 0) == 6


def test_a_solve_yields_to_others_but_keeps_what_they_do_not_want():
    sizing = Sizing(1, None, elastic=True)
    assert sizing.target(100, 8, Survey(8, rivals=(1,)), 0) == 7
    assert sizing.target(100, 7, Survey(8, rivals=(50,)), 1) == 4
    assert sizing.target(100, 4, Survey(8, rivals=(50,)), 2 + LINGER_SECONDS) == 5
    assert sizing.share(Survey(2, rivals=(1, 1, 1))) == 1


def test_warm_starts_are_parked_once_they_would_swamp_the_driver_and_there_is_room():
    def room(size, actors, store):
        parking = Parking()
        parking.observe([size] * 3, 1.0, actors, Survey(actors, (), store))
        return parking.room

    assert room(500_000, 512, 64 << 30) == 32 << 30
    assert room(500_000, 8, 64 << 30) == room(50_000, 512, 64 << 30) == room(500_000, 512, 1 << 30) == 0


def test_leases_grow_with_the_pool_so_that_the_driver_keeps_up_and_little_is_lost():
    seconds = {actors: lease_seconds(actors) for actors in range(1, 2000)}
    assert sorted(seconds.values()) == list(seconds.values())
    assert (seconds[1], seconds[1999]) == (0.1, 2.0)
    assert max(actors / seconds[actors] for actors in range(1, 501)) == pytest.approx(250)
