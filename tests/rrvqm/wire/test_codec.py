import math

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.errors import WireError
from rrvqm.wire.codec import (
    MAX_AGENT_MESSAGE_BYTES,
    MAX_SERVER_MESSAGE_BYTES,
    decode_from_agent,
    decode_from_server,
    encode,
)
from rrvqm.wire.messages import Ack, Batch, FrameMapping, Guidance, Ping, Placement, Slice

counts = st.integers(0, (1 << 48) - 1)
times = st.floats(-1e11, 1e11)
shifts = st.integers(-20, 20)
mappings = st.builds(
    FrameMapping,
    id=counts,
    start=counts,
    anchor=st.integers(-1 << 40, 1 << 40),
    rate=st.sampled_from([(25, 1), (30_000, 1001)]),
    placement=st.builds(Placement, shifts, shifts, st.sampled_from([None, 0, 1])),
    gain=st.floats(0.25, 4),
)
slices = st.builds(Slice, counts, st.binary(), st.none() | mappings, st.tuples(counts, counts))
batches = st.builds(
    Batch, counts, times, times, slices=st.lists(slices, max_size=3).map(tuple), end=st.booleans()
)


@given(batches)
def test_a_batch_comes_back_exactly(batch):
    assert decode_from_agent(encode(batch)) == batch


@given(st.lists(mappings, max_size=4).map(tuple) | st.none())
def test_guidance_tells_no_mappings_from_unchanged_mappings(mappings):
    assert decode_from_server(encode(Guidance("run", mappings))).mappings == mappings


@given(batches, st.data())
def test_a_truncated_or_padded_message_is_refused(batch, data):
    whole = encode(batch)
    for broken in whole[: data.draw(st.integers(0, len(whole) - 1))], whole + b"\0":
        with pytest.raises(WireError):
            decode_from_agent(broken)


def test_mappings_keep_their_keys_on_the_wire():
    mapping = FrameMapping(1, 0, 12, (25, 1))
    sent = {"id": 1, "start": 0, "anchor": 12, "rate": [25, 1]}
    assert msgpack.unpackb(encode(Guidance("run", (mapping,))))["cuts"] == [sent]
    batch = Batch(1, 0.0, slices=(Slice(0, b"", mapping),))
    assert msgpack.unpackb(encode(batch))["slices"][0]["cut"] == sent


def test_any_msgpack_library_can_speak_it_and_add_fields():
    assert msgpack.unpackb(encode(Ack(7))) == {"type": "ack", "seq": 7}
    assert decode_from_agent(msgpack.packb({"type": "ping", "clock_s": 1, "new": []})) == Ping(1.0)


@pytest.mark.parametrize("field", ["made_s", "clock_offset_s", "sad", "silent_since_s"])
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 1e300])
def test_a_number_that_is_not_finite_or_sane_is_named(field, value):
    with pytest.raises(WireError, match=field):
        decode_from_agent(msgpack.packb({"type": "batch", "seq": 1, "made_s": 0, field: value}))


def test_each_end_refuses_its_own_messages():
    with pytest.raises(WireError, match="ack"):
        decode_from_agent(encode(Ack(1)))
    with pytest.raises(WireError, match="ping"):
        decode_from_server(encode(Ping(1.0)))


@pytest.mark.parametrize(
    ("decode", "limit"),
    [(decode_from_agent, MAX_AGENT_MESSAGE_BYTES), (decode_from_server, MAX_SERVER_MESSAGE_BYTES)],
)
def test_limits_are_named(decode, limit):
    with pytest.raises(WireError, match=f"size limit of {limit}"):
        decode(bytes(limit + 1))
    with pytest.raises(WireError, match="nesting limit"):
        decode(b"\x81\xa1x" + b"\x91" * 200_000 + b"\0")
    with pytest.raises(WireError, match="binary"):
        decode("{}")
