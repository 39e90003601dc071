from rrvqm.scoring.pacing import Pacer
from rrvqm.wire.messages import Pace


def test_the_pace_slows_after_three_steady_seconds_and_returns_at_the_first_doubt():
    pacer, doubts = Pacer(), {0, 1, 8, 10}
    sent = {now_s: pacer.step(now_s not in doubts, now_s) for now_s in range(20)}
    assert {now_s: pace for now_s, pace in sent.items() if pace} == {
        5: Pace(0.4),
        8: Pace(0.2),
        14: Pace(0.4),
    }
