from fractions import Fraction

from rrvqm.media.account import Account
from rrvqm.picture import Frame


def test_a_live_bit_rate_is_of_the_latest_seconds_since_any_break(clip):
    account = Account("input", live=True)
    for number in range(15 * 25):
        account.count(Frame(clip[0], number / 25, Fraction(25)), coded_bytes=number // 25)
    stats = account.stats()
    assert stats.recent_bitrates_bps == tuple(200 * second for second in range(5, 15))
    assert stats.bitrate_bps == 200 * 10.5
    account.count(Frame(clip[0], 20.0, Fraction(25), after_break=True), coded_bytes=9000)
    assert (account.stats().bitrate_bps, account.stats().recent_bitrates_bps) == (None, ())


def test_warnings_are_logged_once_and_fit_the_wire(caplog):
    account = Account("input")
    for topic in [*range(12), 11]:
        account.warn(str(topic), f"{topic}" * 600)
    assert len(caplog.records) == 12
    assert [len(text) for text in account.stats().warnings] == [500] * 8
