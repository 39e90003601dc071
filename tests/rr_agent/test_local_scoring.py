import math

import pytest
from msgspec.structs import replace

from rr_agent.local_scoring import RelaySize
from rrvqm.errors import WireError
from rrvqm.session.reports import read_score
from rrvqm.wire.messages import Pins
from rrvqm.wire.report import MAX_RELAY_BYTES, Relay, RelayedRun
from tests.support import hostile
from tests.support.mutation import traffic
from tests.support.self_scoring import TERMS, SelfScoring

SOURCE, DESTINATION = traffic("full")
BATCHES = DESTINATION.batches


def played(receiver, batches=BATCHES):
    return receiver.play(batches).finish(BATCHES[-1])


def summary(scores):
    return [(score.source_frames, round(score.vqm, 9)) for score in scores]


@pytest.fixture(scope="module")
def undisturbed():
    return played(SelfScoring(SOURCE, DESTINATION))


def test_it_reports_what_a_server_would_have_found(undisturbed):
    scores, known = list(map(read_score, undisturbed.scores)), hostile.conversation(b"")
    assert len(known) >= 4 and summary(scores) == summary(known)
    for score, same in zip(scores, known, strict=True):
        assert score.contributions == pytest.approx(same.contributions, abs=1e-12)
        assert (score.mos, score.rating, score.cause) == (same.mos, same.rating, same.cause)
    events = [event for report in undisturbed.reports for event in report.events]
    assert [event.end is None for event in events if event.type == "freeze"] == [True, False]

    last = undisturbed.reports[-1]
    assert (last.end, last.acked, last.last_batch) == (True, BATCHES[-1].seq, BATCHES[-1].seq)
    assert sum(report.batches for report in undisturbed.reports) == len(BATCHES)
    assert undisturbed.outbox.is_empty and undisturbed.scoring.due_s == math.inf


def test_it_fetches_each_slice_once(undisturbed):
    asked = [index for fetch in undisturbed.fetches for index in fetch.slices]
    assert len(asked) == len(set(asked)) >= 30


@pytest.mark.parametrize("cut_at", [8, 14, 20, 24])
@pytest.mark.parametrize("terms", [TERMS, replace(TERMS, max_delay_s=30.0)], ids=["same", "other"])
def test_each_score_comes_once_after_a_link_that_went_dead(undisturbed, cut_at, terms):
    receiver = SelfScoring(SOURCE, DESTINATION).play(BATCHES[:cut_at])
    receiver.play(BATCHES[cut_at : cut_at + 8], is_answered=False)
    receiver.scoring.resume(
        replace(terms, reported=len(receiver.reports)), BATCHES[cut_at + 8].made_s
    )
    played(receiver, BATCHES[cut_at + 8 :])

    assert [report.seq for report in receiver.reports] == list(range(1, len(receiver.reports) + 1))
    assert summary(receiver.scores) == summary(undisturbed.scores)


def test_new_pins_apply_to_the_next_scores():
    receiver = SelfScoring(SOURCE, DESTINATION).play(BATCHES[:25])
    receiver.scoring.apply(replace(TERMS, pins=Pins(shift_x=0)))
    scores = played(receiver, BATCHES[25:]).scores
    assert (scores[0].calibration.pinned, scores[-1].calibration.pinned) == ((), ("shift_x",))


def test_a_slice_that_the_server_lacks_lowers_coverage():
    def without_some(relay):
        asked = receiver.fetches[-1].slices
        kept = (
            None if index == 12 else data for index, data in zip(asked, relay.slices, strict=True)
        )
        return replace(relay, slices=tuple(kept))

    receiver = SelfScoring(SOURCE, DESTINATION, change=without_some)
    assert 0.9 < played(receiver).scores[-1].coverage < 1


@pytest.mark.parametrize(
    ("relay", "words"),
    [
        (Relay("gone"), "did not relay the run"),
        (Relay(runs=(RelayedRun("new"),)), "without its spec"),
        (Relay(slices=(b"",)), "1 slices, of 0"),
        (Relay(reported=5), "report 5, of 0 made"),
    ],
)
def test_a_relay_that_is_no_answer_is_refused(relay, words):
    with pytest.raises(WireError, match=words):
        SelfScoring(SOURCE, DESTINATION, change=lambda _: relay).play(BATCHES[:1])


def waits_s(size, rate_bps, count):
    """How long each relay takes, when there is always more to fetch."""
    found = []
    for _ in range(count):
        found.append(8 * size.max_bytes / rate_bps + 0.1)
        size.observe(found[-1])
    return found


def test_relays_shrink_to_fit_a_thin_link_and_grow_again_with_it():
    size = RelaySize()
    assert max(waits_s(size, 100_000, 20)[3:]) < 2 and size.is_link_thin
    waits_s(size, 20_000_000, 8)
    assert (size.max_bytes, size.is_link_thin) == (MAX_RELAY_BYTES, False)


def test_one_outage_is_not_taken_for_a_thin_link():
    size = RelaySize()
    size.observe(30.0)
    assert not size.is_link_thin
