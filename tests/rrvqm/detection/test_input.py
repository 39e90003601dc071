"""Lost signals, gaps in the data and changes of format."""

import pytest

from rrvqm.detection.event_log import EventLog
from rrvqm.detection.input import InputFaultDetector
from rrvqm.geometry import VideoFormat
from rrvqm.schema import Event
from rrvqm.wire.messages import Batch
from rrvqm.wire.packing import timed_signatures
from tests.support.batches import batch_of
from tests.support.signatures import VIDEO, scene, signatures_of

FRAMES = signatures_of(scene(25), seen_from_s=9.0)
HD = VideoFormat(1920, 1080, (25, 1), interlaced=True)


def events(*batches):
    detector, event_log = InputFaultDetector(), EventLog()
    for batch in batches:
        detector.observe(batch, timed_signatures(batch), event_log)
    return event_log.take()


def test_a_lost_signal_lasts_from_the_last_frame_to_the_next_on_the_servers_clock():
    silent = (Batch(seq, 4.0 + seq, clock_offset_s=100.0, silent_since_s=3.0) for seq in (1, 2))

    assert events(*silent, batch_of(FRAMES, 0, 25, seq=3, clock_offset_s=100.0)) == [
        Event("signal_lost", 103.0),
        Event("signal_lost", 103.0, 109.0),
    ]


@pytest.mark.parametrize("missing", [1, 30])
def test_missing_batches_are_a_gap_up_to_the_next_frame(missing):
    (gap,) = events(
        Batch(1, 2.0, 100.0), batch_of(FRAMES, 0, 25, seq=2 + missing, clock_offset_s=100)
    )

    assert (gap.type, gap.start, gap.end) == ("data_gap", 102.0, 109.0)
    assert f"gave up {missing} batch" in gap.detail


def test_neither_a_late_batch_nor_the_first_one_seen_is_a_gap():
    assert events(Batch(40, 2.0), Batch(41, 60.0)) == []


def test_a_format_that_is_new_repeated_or_left_out_is_no_change():
    known = {"format": VIDEO, "stream": "h264"}

    assert events(Batch(1, 1.0, **known), Batch(2, 2.0), Batch(3, 3.0, **known)) == []


@pytest.mark.parametrize(
    ("change", "detail"),
    [
        ({"format": HD}, f"from {VIDEO} to {HD}"),
        ({"stream": "hevc"}, "from h264 to hevc"),
        ({"format": HD, "stream": "hevc"}, f"from {VIDEO} to {HD}, and from h264 to hevc"),
    ],
    ids=["format", "codec", "both"],
)
def test_a_change_of_format_or_codec_is_one_event_that_names_both_sides(change, detail):
    before = Batch(1, 1.0, format=VIDEO, stream="h264"), Batch(2, 2.0)

    assert events(*before, Batch(3, 3.0, **change), Batch(4, 4.0, **change)) == [
        Event("format_changed", 3.0, 3.0, detail)
    ]
