"""What must outlast a session is carried over from its snapshot of layout 1.

tests/fixtures/0.1-snapshots/record.py says what the recordings hold.
"""

import msgspec
import pytest

from rr_server.redis.migrations.layout_2 import new_snapshot
from rrvqm.model.spec import FeatureSpec
from rrvqm.schema import Event
from rrvqm.session import snapshot
from rrvqm.session.source import SourceFaultDetector
from rrvqm.wire.codec import decode_from_agent
from tests.fixtures.record import FOLDER

RUN, BLACK_SOURCE, STATES = (
    msgspec.msgpack.decode((FOLDER / "0.1-snapshots" / f"{name}.msgpack").read_bytes())
    for name in ("run", "black-source", "states")
)
SNAPSHOTS = {
    **{name: moment["snapshots"] for name, moment in RUN["moments"].items()},
    "black source": BLACK_SOURCE["snapshots"],
    **STATES,
}


def carried_over(old):
    return snapshot.restore(new_snapshot(old), snapshot.Durable)[0]


@pytest.mark.parametrize("role", ["receiver", "source"])
@pytest.mark.parametrize("name", SNAPSHOTS)
def test_the_run_and_its_events_are_kept(name, role):
    # The first byte is the format's version, and the rest is MessagePack.
    old = msgspec.msgpack.decode(SNAPSHOTS[name][role][1:])
    durable = carried_over(SNAPSHOTS[name][role])
    assert (durable.run, durable.made_s) == (old["run"], old["input"]["made_s"])
    events = old["incidents"]
    assert durable.event_log.open == msgspec.convert(events["under_way"], dict[str, Event])
    assert durable.event_log.unreported == msgspec.convert(events["news"], list[Event])


def test_a_receiver_keeps_its_freeze_and_its_delay():
    durable = carried_over(SNAPSHOTS["frozen"]["receiver"])
    assert list(durable.event_log.open) == ["freeze"]
    assert durable.delay_s == pytest.approx(1.2)
    assert 0 < durable.latest_score_s <= RUN["moments"]["frozen"]["time_s"]


def test_a_sources_open_event_is_ended_and_not_begun_again():
    spec, stored = msgspec.convert(RUN["spec"], FeatureSpec), BLACK_SOURCE["snapshots"]["source"]
    detector = SourceFaultDetector("source0", spec, new_snapshot(stored))
    batches = map(decode_from_agent, BLACK_SOURCE["later_batches"])
    events = [event for batch in batches for event in detector.feed(batch)]
    assert events == msgspec.convert(BLACK_SOURCE["later_events"], list[Event])
    assert [(event.type, event.start, event.end) for event in events] == [("black", 1.0, 3.4)]
