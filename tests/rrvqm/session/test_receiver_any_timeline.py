"""Whatever is done to the order of frames, a slice that was cut wrongly is never scored."""

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.impairments import frames_of
from tests.support.simulation import Simulation
from tests.support.video import pictures

FILM = pictures(420, seed=12)
jumps = st.lists(st.tuples(st.integers(30, 70), st.integers(-20, 20)), min_size=1, max_size=3)


@settings(max_examples=15)
@given(st.integers(25, 40), jumps, st.floats(3, 9))
def test_undamaged_frames_score_zero_through_any_jumps_and_a_new_server(start, jumps, restart_s):
    shown, place = FILM[start : start + 40], start + 40
    for length, jump in jumps:
        shown += FILM[place + jump : place + jump + length]
        place += jump + length
    live = Simulation(frames_of(FILM), frames_of(shown, start_s=4.0)).run(4 + restart_s)
    if not live.session.finished:
        live.reconnect()
        live.run(30)

    assert live.scores and {score.vqm for score in live.scores} == {0}
    assert live.event_types == ["delay_changed"] * sum(jump != 0 for _, jump in jumps)
    times = [score.time for score in live.scores]
    assert times == sorted(set(times))
