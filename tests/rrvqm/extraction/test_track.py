import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.extraction.track import SignatureTrack
from rrvqm.wire.payloads import SIGNATURE


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(1, 40)), max_size=12))
def test_a_track_keeps_the_latest_frames_and_knows_its_holes(puts):
    track, expected = SignatureTrack(30), {}
    for mark, (first, count) in enumerate(puts):
        signatures = np.zeros(count, SIGNATURE)
        signatures["known"], signatures["peak"] = True, mark
        track.put(first, signatures)
        expected |= {frame: mark for frame in range(first, first + count) if frame >= track.first}

    kept = {frame: mark for frame, mark in expected.items() if frame >= track.first}
    assert {f: track.at(f)["peak"] for f in range(250) if track.at(f) is not None} == kept
    assert len(track.signatures) <= 30
