import io
import random
import struct

import pytest
from PIL import Image

from rrvqm.errors import WireError
from rrvqm.stills.image import decode_still
from rrvqm.wire.codec import decode_from_agent, encode
from rrvqm.wire.messages import Batch
from rrvqm.wire.stills import RequestLimit, Still, StillRateLimit, check_still
from tests.support.overlays import still_of
from tests.support.video import pictures

GOOD = still_of(pictures(1, 320, 180)[0])


def saved(kind="JPEG", mode="RGB", **options):
    coded = io.BytesIO()
    Image.new(mode, (64, 48)).save(coded, kind, **options)
    return coded.getvalue()


def claiming(width, height):
    at = GOOD.index(b"\xff\xc0") + 5
    return GOOD[:at] + struct.pack(">HH", height, width) + GOOD[at + 4 :]


def test_any_plain_jpeg_passes_and_gives_its_size():
    assert (check_still(GOOD), check_still(saved())) == ((160, 90), (64, 48))


BAD = {
    "empty": (b"", "not a whole JPEG"),
    "png": (saved("PNG"), "not a whole JPEG"),
    "cut short": (GOOD[:-40], "not a whole JPEG"),
    "followed by a page": (GOOD + b"<html>\xff\xd9", "one scan"),
    "two scans": (GOOD[:-2] + GOOD[GOOD.index(b"\xff\xda") :], "one scan"),
    "progressive": (saved(progressive=True), "marker 0xc2"),
    "with a comment": (saved(comment="<script>"), "marker 0xfe"),
    "grey": (saved(mode="L"), "3 components"),
    "huge": (claiming(60_000, 60_000), "60000x60000"),
    "flat": (claiming(160, 0), "160x0"),
    "padded": (GOOD[:2] + b"\xff\xe0\x00\x02" * 99 + GOOD[2:], "malformed"),
    "long": (GOOD[:-2] + bytes(40_000) + GOOD[-2:], "over the limit"),
}


@pytest.mark.parametrize("name", BAD)
def test_anything_else_is_refused_with_its_cause(name):
    data, cause = BAD[name]
    with pytest.raises(WireError, match=cause):
        check_still(data)


def test_a_mutated_still_is_decoded_or_refused():
    rng, decoded = random.Random(0), 0
    for _ in range(2000):
        data = bytearray(GOOD)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(rng.choice([300, len(data)]))
            data[at : at + rng.choice([1, 1, 1, 0, 7])] = rng.randbytes(1)
        try:
            assert decode_still(bytes(data), (160, 90)).shape == (3, 90, 160)
            decoded += 1
        except WireError:
            pass
    assert 200 < decoded < 1800


def test_a_batch_carries_at_most_eight():
    with pytest.raises(WireError, match="stills"):
        decode_from_agent(encode(Batch(1, 0.0, stills=(Still(GOOD),) * 9)))


def test_the_rate_limit_admits_a_backlog_and_then_two_a_second():
    limit, stills = StillRateLimit(), (Still(GOOD),) * 8
    assert sum(len(limit.admit(stills, 100.0)) for _ in range(20)) == 64
    assert sum(len(limit.admit(stills, 100 + tick / 4)) for tick in range(1, 41)) == 20


def test_a_frame_is_asked_for_once_at_a_time_and_so_are_at_most_eight():
    limit = RequestLimit()
    assert limit.admit([75, 75, 125], 100.0) == (75, 125)
    assert limit.admit([75, *range(20)], 101.0) == (0, 1, 2, 3, 4, 5)
    assert limit.admit([0, 75], 102.0) == (75,)
