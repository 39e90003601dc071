import pytest
from hypothesis import given
from hypothesis import strategies as st

from rr_agent.protocol import ClockOffset

HOUR_S = 3600.0
legs = st.floats(0.001, 10)


def trip(clock, sent_s, offset_s, up_s, down_s):
    clock.observe(sent_s, sent_s + up_s + offset_s, sent_s + up_s + down_s)


@given(st.lists(st.tuples(legs, legs), max_size=20))
def test_slow_and_lopsided_trips_do_not_spoil_a_quick_one(slow_trips):
    clock = ClockOffset()
    trip(clock, 0.0, HOUR_S, 0.005, 0.005)
    for number, (up_s, down_s) in enumerate(slow_trips):
        trip(clock, 2.0 * number, HOUR_S, up_s, down_s)
        assert clock.seconds == pytest.approx(HOUR_S, abs=0.04)


def test_it_follows_a_clock_that_drifts():
    clock = ClockOffset()
    for now_s in range(0, 7200, 2):
        trip(clock, now_s, 1e-4 * now_s, 0.02, 0.02)
        assert clock.seconds == pytest.approx(1e-4 * now_s, abs=0.005)


@pytest.mark.parametrize("step_s", [-HOUR_S, 0.5, HOUR_S])
def test_it_follows_a_clock_that_is_set_at_once(step_s):
    clock = ClockOffset()
    trip(clock, 0.0, 0.0, 0.01, 0.01)
    trip(clock, 2.0, step_s, 0.01, 0.01)
    assert clock.seconds == pytest.approx(step_s, abs=0.01)
