import pytest

from exotherm.plant.runtime.clock import LONGEST_CATCH_UP_S, Clock


def test_time_follows_the_speed_in_the_rigs_unit():
    clock = Clock(speed=30, seconds=60, now_s=0, lockstep=False)
    assert clock.due(0, 0.02) == pytest.approx(0.01)
    clock.speed = 600
    assert clock.due(0.01, 0.04) == pytest.approx(0.2)


def test_a_pause_is_not_made_up_afterwards():
    clock = Clock(60, 1, 0, lockstep=False)
    clock.paused = True
    assert clock.due(0, 50) == 0
    clock.paused = False
    assert clock.due(0, 50.01) == pytest.approx(0.6)


def test_it_stops_at_the_time_asked_for():
    clock = Clock(60, 1, 0, lockstep=False)
    clock.until = 10
    assert (clock.due(9.5, 0.05), clock.due(10, 0.1)) == (0.5, 0)


def test_a_stall_is_dropped_and_shows_in_the_actual_speed():
    clock = Clock(60, 1, 0, lockstep=False)
    due = clock.due(0, 2)
    clock.advanced(due, 2)
    assert due == pytest.approx(60 * LONGEST_CATCH_UP_S)
    assert clock.actual_speed == pytest.approx(3)
    assert clock.behind


def test_a_rest_that_the_plant_chose_is_made_up_in_full():
    clock = Clock(60, 1, 0, lockstep=False)
    clock.rest_s = 0.1
    assert clock.due(0, 0.15) == pytest.approx(9)
