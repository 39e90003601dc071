"""`compare` accounts for every second of both inputs."""

import pytest

from rrvqm.media import Extent
from rrvqm.offline.unscored import Stretch, find_unscored
from tests.support.commands import compare, rrvqm
from tests.support.transport import by_frame, encode_ts
from tests.support.video import pictures, write_clip


@pytest.fixture(scope="module")
def clip():
    return pictures(250)


@pytest.fixture(scope="module")
def reference(clip, tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("reference") / "a.mp4", clip)


def unscored(result):
    return [(p["input"], p["start"], p["seconds"], p["reason"]) for p in result["unscored"]]


@pytest.mark.parametrize("calibration", ["auto", "none"])
def test_a_whole_pair_leaves_nothing(tmp_path, clip, reference, calibration):
    processed = write_clip(tmp_path / "b.ts", clip, crf=25)
    assert compare(reference, processed, "--calibration", calibration)["unscored"] == []


def test_another_frame_rate_leaves_nothing(tmp_path, clip, reference):
    doubled = [picture for picture in clip for _ in "ab"]
    assert compare(reference, write_clip(tmp_path / "b.ts", doubled, 50, crf=25))["unscored"] == []


@pytest.mark.parametrize("calibration", ["auto", "none"])
def test_the_rest_of_the_longer_input_is_counted(tmp_path, clip, reference, calibration):
    short, flags = write_clip(tmp_path / "b.ts", clip[:102], crf=25), ("--calibration", calibration)
    remainder = 4, 0.08, "only whole slices of 0.2 s are scored"
    assert unscored(compare(reference, short, *flags)) == [
        ("reference", *remainder),
        ("reference", 4.08, 5.92, "the processed video ends first"),
        ("processed", *remainder),
    ]
    longer = unscored(compare(short, reference, *flags))[-1]
    assert longer == ("processed", 4.08, 5.92, "the reference ends first")


def test_a_capture_that_starts_inside_a_gop(tmp_path, clip, reference):
    coded = by_frame(encode_ts(clip, gop=50))
    (tmp_path / "b.ts").write_bytes(b"".join(b"".join(frame) for frame in coded[20:]))
    result = compare(reference, tmp_path / "b.ts")
    assert result["source_frames"] == [55, 250]
    assert [
        (name, seconds, reason.split()[-1]) for name, _, seconds, reason in unscored(result)
    ] == [
        ("reference", 2, "later"),
        ("reference", 0.2, "scored"),
        ("processed", pytest.approx(1.2, abs=0.1), "frame"),
        ("processed", 0.2, "scored"),
    ]


def test_other_content_in_the_middle(tmp_path, clip, reference):
    spliced = clip[:75] + pictures(100, seed=4) + clip[175:]
    result = compare(reference, write_clip(tmp_path / "b.ts", spliced, crf=25))
    assert [part["input"] for part in result["unscored"]] == ["reference", "processed"]
    for _, start_s, seconds, reason in unscored(result):
        assert (start_s, reason) == (pytest.approx(3, abs=0.4), "the pictures do not match")
        assert seconds == pytest.approx(10 * (1 - result["coverage"]))


def test_a_pipe_is_counted_and_the_table_says_so(tmp_path, clip, reference):
    short = write_clip(tmp_path / "b.mp4", clip[:100])
    done = rrvqm("compare", short, "-", stdin=encode_ts(clip))
    line = "Not scored   6.00 s of the processed video, from 4.00 s: the reference ends first"
    assert line in done.stdout.decode().splitlines()


def test_a_stretch_that_is_shown_twice_is_no_gap():
    scored = [Stretch(0, 0, 2), Stretch(0, 2, 2), Stretch(0.4, 4, 1), Stretch(2, 5, 1)]
    extents = Extent(75, 3, True, 0, 0), Extent(150, 6, True, 0, 0)
    assert find_unscored(scored, extents, [], 0.04, 0.2) == []
