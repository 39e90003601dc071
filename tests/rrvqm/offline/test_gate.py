"""The gate, on one real comparison whose findings are altered, and on faulty videos."""

import pytest
from msgspec.structs import replace

import rrvqm
from rrvqm.comparison import Audio, Event, Unscored
from rrvqm.geometry import VideoFormat
from rrvqm.offline.gate import ALLOWABLE
from tests.rrvqm.model.clips import painted
from tests.support.video import pictures

ENDS_FIRST = "the processed video ends first"
OTHER_PICTURES = "the pictures do not match"


@pytest.fixture(scope="module")
def clip():
    return pictures(150)


def compared(reference, processed, **options):
    videos = rrvqm.DecodedVideo(reference, 25), rrvqm.DecodedVideo(processed, 25)
    return rrvqm.compare(*videos, **options)


@pytest.fixture(scope="module")
def healthy(clip):
    return compared(clip, clip, calibration="none")


def kinds(result, *allow):
    return [failure.kind for failure in rrvqm.Gate(fail_above=0.4, allow=allow).failures(result)]


def with_window(result, **fields):
    return replace(result, timeline=(*result.timeline, replace(result.timeline[-1], **fields)))


def test_the_whole_a_window_and_a_second_each_fail_on_their_own(healthy):
    def with_second(vqm):
        return replace(healthy, worst_second=replace(healthy.worst_second, vqm=vqm))

    for poor in (
        replace(healthy, vqm=0.41, timeline=(), worst_second=None),
        with_window(healthy, vqm=0.41),
        with_second(0.81),
    ):
        assert kinds(poor, *ALLOWABLE) == ["vqm"]
    assert kinds(with_window(healthy, vqm=0.4)) == kinds(with_second(0.79)) == []


@pytest.mark.parametrize("kind", ["freeze", "black", "overlay", "audio_lost", "audio_mismatch"])
def test_an_event_fails_unless_it_is_allowed_or_is_the_references(healthy, kind):
    events = (Event(kind, 1.0, 2.0),)

    assert kinds(replace(healthy, events=events), "unscored") == [kind]
    assert kinds(replace(healthy, events=events), kind) == []
    assert kinds(replace(healthy, source_events=events)) == []


@pytest.mark.parametrize(
    ("audio", "expected"),
    [
        (Audio(480.0, 0.0), ["audio_late"]),
        (Audio(-120.0, 0.0), ["audio_early"]),
        (Audio(0.0, -16.0), ["audio_faint"]),
        (Audio(200.0, 16.0), ["audio_late", "audio_loud"]),
        (Audio(180.0, -14.0), []),
        (Audio(reason="the sound is too steady to time"), []),
    ],
)
def test_sound_is_judged_overall_and_in_each_window(healthy, audio, expected):
    in_part = with_window(healthy, audio=audio)

    for result in replace(healthy, audio=audio), in_part, replace(in_part, audio=audio):
        assert kinds(result) == expected
        assert kinds(result, *expected) == []


@pytest.mark.parametrize(
    ("part", "fps", "expected"),
    [
        (Unscored("reference", 5.0, 1.0, ENDS_FIRST), 25, ["unscored"]),
        (Unscored("reference", 5.0, 0.5, ENDS_FIRST), 25, []),
        (Unscored("reference", 5.0, 2.0, ENDS_FIRST), 1, []),
        (Unscored("processed", 0.0, 1.5, "the reference starts later"), 25, []),
        (Unscored("processed", 6.0, 3.0, "the reference ends first"), 25, ["unscored"]),
        (Unscored("reference", -3.0, 3.0, "it cannot be decoded before its key frame"), 25, []),
    ],
)
def test_only_a_long_stretch_counts_as_missing(healthy, part, fps, expected):
    result = replace(healthy, unscored=(part,), format=VideoFormat(176, 144, (fps, 1)))

    assert (kinds(result), kinds(result, "unscored")) == (expected, [])


def test_many_short_gaps_fail_together(healthy):
    assert kinds(replace(healthy, coverage=0.7)) == ["unscored"]
    assert kinds(replace(healthy, coverage=0.95, window_s=600)) == []


def test_another_programme_is_allowed_by_its_own_name_but_hides_no_missing_part(healthy):
    gap = Unscored("reference", 1.0, 4.0, OTHER_PICTURES)
    events = (Event("content_mismatch", 1.0, 5.0),)
    result = replace(healthy, events=events, unscored=(gap,), coverage=0.3)
    with_more_missing = replace(result, unscored=(replace(gap, seconds=20.0),))

    assert kinds(result, "unscored") == ["content_mismatch"]
    assert kinds(result, "content_mismatch") == []
    assert kinds(with_more_missing, "content_mismatch") == ["unscored"]


@pytest.mark.parametrize(
    ("kept", "expected"),
    [
        ([*range(2, 148)], []),
        ([*[0] * 12, *range(150)], []),
        ([*range(40, 150)], ["unscored"]),
        ([*range(100)], ["unscored"]),
        ([*range(60), *range(90, 150)], ["delay_changed", "unscored"]),
    ],
)
def test_a_part_that_is_missing_anywhere_fails_but_a_frame_or_a_delay_does_not(
    clip, kept, expected
):
    assert kinds(compared(clip, [clip[n] for n in kept])) == expected


def test_the_worst_second_is_found_but_not_where_an_event_names_the_damage(clip):
    def covered(y, box):
        return [painted(p, box, y=y) if 75 <= n < 100 else p for n, p in enumerate(clip)]

    damaged = compared(clip, covered(128, (0, 0, 100, 176)), calibration="none")
    black = compared(clip, covered(16, (0, 0, 144, 176)))

    assert damaged.worst_second.source_frames == (75, 100)
    assert ([event.type for event in black.events], black.worst_second.vqm) == (["black"], 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fail_above": float("nan")}, "fail_above must be a number"),
        ({"fail_above": "0.4"}, "fail_above must be a number"),
        ({"fail_above": 0.4, "allow": "freeze"}, "allow must be a list"),
        ({"fail_above": 0.4, "allow": ["frozen"]}, "allow must be one of 'freeze'.*not 'frozen'"),
        ({"fail_above": 0.4, "allow": ["vqm"]}, "allow must be one of"),
    ],
)
def test_arguments_that_cannot_be_meant_are_refused(arguments, message):
    with pytest.raises(rrvqm.SettingError, match=message):
        rrvqm.Gate(**arguments)
