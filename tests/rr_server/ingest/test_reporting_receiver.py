import time
from contextlib import contextmanager

import pytest
from msgspec.structs import replace

from rrvqm.wire.codec import decode_from_agent
from rrvqm.wire.messages import SCORING, Ack, Batch, InputStats, Refusal, Slice
from rrvqm.wire.report import Fetch, Relay, Report, ReportedEvent, ReportedSound, Status, Terms
from tests.support.hostile_scoring import recorded_reports
from tests.support.servers import wait_until
from tests.support.wire_agent import SPEC, WireAgent

pytestmark = pytest.mark.realtime

LOCKED = Status("locked", ReportedSound("present", None, True, True), delay_s=4.0)


@contextmanager
def joined(server, channel, receiver="box", **changes):
    with WireAgent(server) as agent:
        assert SCORING in agent.join(channel, receiver, options=(SCORING,), **changes).capabilities
        yield agent, agent.expect(Terms)


def report(seq, status=LOCKED, **fields):
    return Report(seq, status, 5 * seq, 5, 5 * seq - 5, time.time(), **fields)


def score(**changes):
    recorded = next(one for sent in recorded_reports() for one in sent.scores)
    return replace(recorded, **{"time": time.time(), **changes})


def stored(agent, sent):
    agent.send(sent)
    assert agent.expect(Ack).seq == sent.seq


def fetched(agent, fetch):
    agent.send(fetch)
    return agent.expect(Relay)


def test_a_report_is_stored_and_the_next_connection_is_told_so(shared_server, channel):
    with joined(shared_server, channel) as (agent, terms):
        assert (terms.reported, terms.last_delay_s, terms.has_had_sound) == (0, None, False)
        stored(agent, report(1, scores=(score(vqm=0.5),)))
        stored(agent, replace(report(2), batches=2))
        shown = shared_server.receiver(channel, "box")
    assert (shown["state"], shown["audio_state"]) == ("locked", "present")
    assert (shown["score"]["mos"], shown["score"]["rating"]) == (3, "fair")
    link = shown["link"]
    assert (link["scoring"], link["batches"], link["missed_batches"]) == ("receiver", 7, 3)

    with joined(shared_server, channel) as (agent, terms):
        assert terms.reported == 2
    with joined(shared_server, channel, run="run2") as (agent, terms):
        assert (terms.reported, terms.last_delay_s, terms.has_had_sound) == (0, 4.0, True)


def test_a_relay_acknowledges_a_report_unless_that_ends_the_run(shared_server, channel):
    with joined(shared_server, channel) as (agent, _):
        agent.send(report(1, fetch=Fetch()))
        assert agent.expect(Ack | Relay).reported == 1
        stored(agent, replace(report(2, fetch=Fetch(), end=True), acked=10))
    with joined(shared_server, channel) as (agent, terms):
        assert terms.reported == 2


def test_an_open_event_that_a_report_leaves_out_is_ended(shared_server, channel):
    freeze = ReportedEvent("freeze", time.time(), None, "", None, False)
    with joined(shared_server, channel) as (agent, _):
        stored(agent, report(1, replace(LOCKED, open_events=(freeze,))))
        wait_until(lambda: shared_server.items("/v1/events", channel=channel))
        stored(agent, report(2))
        wait_until(lambda: shared_server.items("/v1/events", channel=channel)[0]["end"])


def test_pins_that_are_set_through_the_api_reach_the_receiver(shared_server, channel):
    with joined(shared_server, channel) as (agent, _):
        stored(agent, report(1))
        path = f"/v1/channels/{channel}/receivers/box/pins"
        assert shared_server.http.put(path, json={"gain": 0.9}).is_success
        stored(agent, report(2))
        assert agent.expect(Terms).pins.gain == 0.9


@pytest.mark.parametrize(
    ("messages", "words"),
    [
        (lambda: [report(1, scores=(score(vqm=float("nan")),))], "scores"),
        (lambda: [report(1, scores=(score(vqm=-0.1),))], "scores"),
        (lambda: [report(1, scores=(score(coverage=1.1),))], "scores"),
        (lambda: [report(1, scores=(score(),) * 9)], "scores"),
        (lambda: [report(1, replace(LOCKED, state="offline"))], "state"),
        (lambda: [report(1, replace(LOCKED, damage=b"x"))], "damage"),
        (lambda: [report(1), report(1)], "out of order"),
        (lambda: [Batch(1, time.time())], "a batch may only come"),
    ],
)
def test_a_bad_report_is_refused_and_gives_no_score(shared_server, channel, messages, words):
    with joined(shared_server, channel) as (agent, _):
        for message in messages():
            agent.send(message)
        refusal = agent.expect(Refusal)
    assert refusal.code == "protocol" and words in refusal.reason
    assert shared_server.scores(channel, "box") == []


@pytest.mark.parametrize("receiver", [None, "box"])
@pytest.mark.parametrize("message", [Fetch(), report(1)], ids=["fetch", "report"])
def test_only_a_receiver_that_asked_may_score_itself(shared_server, channel, receiver, message):
    with WireAgent(shared_server) as agent:
        welcome = agent.join(channel, receiver, options=() if receiver else (SCORING,))
        agent.send(message)
        assert "may only come from a receiver that has asked" in agent.expect(Refusal).reason
    assert SCORING not in welcome.capabilities


def test_a_receiver_gets_its_own_source_and_no_other(shared_server, channel):
    with WireAgent(shared_server) as own, WireAgent(shared_server) as other:
        own.join(channel, run="own")
        other.join(f"{channel}-other", run="other")
        own.flush(slices=(Slice(0, b"own"),), stats=InputStats(warnings=("udp://secret",)))
        other.flush(slices=(Slice(0, b"other"),))
        with joined(shared_server, channel) as (agent, _):
            relay = fetched(agent, Fetch("own", slices=(0, 1)))
            foreign = fetched(agent, Fetch("other", {"own": 1}, slices=(0,)))

    (run,) = relay.runs
    assert (relay.latest, run.spec, relay.slices) == ("own", SPEC, (b"own", None))
    assert [decode_from_agent(data).stats for data in run.batches] == [None]
    assert ([(run.run, run.batches) for run in foreign.runs], foreign.slices) == (
        [("own", ())],
        (None,),
    )


def test_a_receiver_that_does_not_read_holds_one_relay_and_delays_nobody(shared_server, channel):
    with WireAgent(shared_server) as source:
        source.join(channel, run="own", spec=replace(SPEC, format=replace(SPEC.format, width=4096)))
        source.flush(slices=tuple(Slice(index, bytes(200_000)) for index in range(24)))
        everything = Fetch("own", slices=tuple(range(24)))
        with joined(shared_server, channel) as (slow, _):
            slow.send(everything)
            with joined(shared_server, channel, receiver="quick") as (quick, _):
                assert len(fetched(quick, everything).slices) == 3
                stored(quick, report(1))
            for _ in range(3):
                slow.send(everything)
            assert "before the last one was answered" in slow.expect(Refusal).reason
