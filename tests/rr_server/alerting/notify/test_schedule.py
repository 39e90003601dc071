import pytest

from rr_server.alerting.notify import schedule
from rr_server.alerting.notify.senders import parse_retry_after
from tests.support.alerts import alert

NOW_S = 784_111_777
"""Sun, 06 Nov 1994 08:49:37 GMT."""


def test_news_of_a_receiver_never_overtakes_earlier_news_of_it():
    def news(receiver, state, **changes):
        return alert(receiver=receiver, state=state, **changes)

    queued = [news("a", "resolved"), news("b", "firing"), news("b", "resolved")]
    queued += [news("c", "resolved", rule="other"), news("c", "resolved")]
    queued += [news("d", "resolved", reason="stopped")]
    assert schedule.first_group(queued) == [0, 4]


@pytest.mark.parametrize(
    ("value", "date", "pause_s"),
    [
        ("7", "", 7),
        (" 1.5 ", "", 1.5),
        ("0", "", 0.5),
        ("86400", "", 300),
        ("9" * 400, "", 300),
        ("Sun, 06 Nov 1994 08:50:37 GMT", "", 60),
        ("Sunday, 06-Nov-94 08:50:37 GMT", "nonsense", 60),
        ("Sun Nov  6 08:50:37 1994", "", 60),
        ("Mon, 07 Nov 1994 00:00:20 GMT", "Mon, 07 Nov 1994 00:00:00 GMT", 20),
        ("Sun, 06 Nov 1994 08:00:00 GMT", "", 0.5),
        *((value, "", 0.5) for value in ("", "-5", "nan", "inf", "soon", "\N{SUPERSCRIPT TWO}")),
    ],
)
def test_retry_after_is_seconds_or_a_date_and_is_bounded(value, date, pause_s):
    assert schedule.pause_s(1, parse_retry_after(value, date, NOW_S)) == pause_s


@pytest.mark.parametrize(
    ("statuses", "after_tries", "after_an_hour"),
    [
        ((400, 413, 415, 422), True, True),
        ((301, 401, 403, 404, 405, 410), False, True),
        ((None, 408, 425, 429, 500, 503), False, False),
    ],
)
def test_only_a_lasting_refusal_is_given_up(statuses, after_tries, after_an_hour):
    for status in statuses:
        assert not schedule.should_give_up(status, 3, 10)
        assert schedule.should_give_up(status, 4, 10) == after_tries
        assert schedule.should_give_up(status, 120, 3601) == after_an_hour
