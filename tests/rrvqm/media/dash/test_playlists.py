"""Manifests turned into playlists, on a scripted clock."""

import pytest

from rrvqm.errors import InputError
from rrvqm.media.dash.playlists import Origin, parse
from rrvqm.media.hls.playlist import Resource
from tests.rrvqm.media.cdn import MANIFESTS

URL = "http://origin.test/tv/a.mpd"
LIVE = 'type="dynamic" availabilityStartTime="1970-01-01T01:16:40+01:00"'
"""Its timeline begins 1000 s into Unix time."""
NUMBERED = '<SegmentTemplate media="$Number$" duration="2"/>'
VIDEO = '<Representation id="v" width="96" height="64" bandwidth="5"/>'


def track(content, kind="video", attributes=""):
    return f'<AdaptationSet mimeType="{kind}/mp4" {attributes}>{content}</AdaptationSet>'


def period(addressing=NUMBERED, attributes="", tracks=None):
    return f"<Period {attributes}>{addressing}{tracks or track(VIDEO)}</Period>"


def parsed(content, name="video=96x64", now_s=0, gone=()):
    def probe(url):
        if url.rpartition("/")[2] in gone:
            raise InputError(f"{URL}: cannot be read (404)")

    return parse(content, URL, name, Origin([now_s], None, probe))


def playlist(body, root='mediaPresentationDuration="PT5S"', **request):
    text = f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" {root}>{body}</MPD>'
    return parsed(text.encode(), **request)


def habit(file, **request):
    return parsed((MANIFESTS / f"{file}.mpd").read_bytes(), **request)


def names(listed):
    return [one.resource.url.removeprefix("http://origin.test/tv/") for one in listed.segments]


def test_a_template_is_inherited_and_filled():
    listed = habit("template_inherited")
    assert names(listed) == ["hd/v$009", "hd/v$010", "hd/v$011"]
    assert listed.segments[0].header == Resource("http://origin.test/tv/hd/i5")
    assert (listed.segment_s, listed.has_end) == (2, True)


def test_a_timeline_with_repeats_and_a_gap():
    assert names(habit("timeline_with_gap")) == ["100", "105", "110", "114", "118", "130", "140"]


@pytest.mark.parametrize(
    ("now_s", "gone", "last"),
    [
        (1006.5, (), "v10.m4s"),
        (1006.5, ("v10.m4s",), "v9.m4s"),
        (1000.7, ("v2.m4s", "v3.m4s"), "v1.m4s"),
        (990, (), "v3.m4s"),  # The sender's clock is fast.
    ],
)
def test_a_timeline_that_lists_ahead_ends_at_the_present(now_s, gone, last):
    assert names(habit("live_timeline_ahead", now_s=now_s, gone=gone))[-1] == last


def test_a_live_list_keeps_its_order_across_periods():
    listed = habit("live_list", now_s=1004.5)
    assert [one.place for one in listed.segments] == [(0, 3), (0, 4), (0, 5), (3.2, 6), (3.2, 7)]


def test_a_live_manifest_is_reloaded_from_its_location():
    moved = "http://origin.test/tv/live_numbers.mpd?session=1#video=96x64"
    assert habit("live_location", name="").renditions[0].url == moved
    assert habit("live_location", now_s=1005).moved_to == moved


@pytest.mark.parametrize(
    ("now_s", "gone", "last"),
    [(1002, (), ["1"]), (1007.9, (), ["3"]), (1008, (), ["4"]), (1008, ("3", "4"), ["2"])],
)
def test_a_live_segment_is_listed_once_it_is_due_and_exists(now_s, gone, last):
    listed = playlist(period(), LIVE, now_s=now_s, gone=gone)
    assert (names(listed)[-1:], listed.has_end) == (last, False)


def test_a_stream_that_is_decades_old_lists_only_its_end():
    assert names(playlist(period(), LIVE, now_s=2e9))[::63] == ["999999437", "999999500"]


def test_a_sender_that_has_not_begun_or_has_stopped_is_named():
    with pytest.raises(ValueError, match="no segments yet"):
        playlist(period(), LIVE, now_s=1001.9)
    with pytest.raises(ValueError, match=r"its latest segment cannot be read \(404\)"):
        playlist(period(), LIVE, now_s=1020, gone=("7", "8", "9", "10"))


def test_an_advert_with_another_ladder_is_played_at_the_nearest_size():
    sizes = [f'<Representation id="{w}" width="{w}" height="64"/>' for w in (32, 100, 400)]
    advert = '<SegmentTemplate media="ad$RepresentationID$-$Number$" duration="2"/>'
    body = period(attributes='duration="PT4S"') + period(advert, tracks=track("".join(sizes)))
    listed = playlist(body + period(attributes='start="PT1M"'), LIVE, now_s=1008)
    assert names(listed) == ["1", "2", "ad100-1", "ad100-2"]
    assert [one.place for one in listed.segments] == [(0, 1), (0, 2), (4, 1), (4, 2)]


def test_the_master_has_the_playable_videos_and_the_main_audio_first():
    trick = '<EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode"/>'
    offset = '<SegmentTemplate media="$RepresentationID$" presentationTimeOffset="7"/>'
    rates = '<Representation id="rich" bandwidth="9"/><Representation id="thin" bandwidth="1"/>'
    tracks = (
        track(VIDEO),
        track(trick + VIDEO),
        track("<ContentProtection/>" + VIDEO),
        track(VIDEO, "image"),
        track(rates, "audio", 'lang="de"'),
        track(f'<Role value="main"/>{offset}{rates}', "audio", 'lang="en"'),
    )
    body = period(tracks="".join(tracks))
    [video] = playlist(body, name="").renditions
    assert (video.size, [one.listing.language for one in video.audio]) == ((96, 64), ["en", "de"])
    audio = playlist(body, name=video.audio[0].url.partition("#")[2])
    assert (names(audio)[0], audio.segments[0].shift_s) == ("rich", -7)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("<Period>", "malformed"),
        ("", "no video stream"),
        (period(tracks=track("<ContentProtection/>" + VIDEO)), "encrypted"),
        (period('<SegmentTemplate media="$Other$" duration="2"/>'), "malformed"),
        (period('<SegmentTemplate media="a" duration="0"/>'), "malformed"),
        (period('<SegmentTemplate media="a" duration="2" timescale="0"/>'), "malformed"),
        (period('<SegmentTemplate media="a" duration="1" timescale="999999999"/>'), "over 200000"),
        (period(attributes='start="soon"'), "malformed"),
    ],
)
def test_what_cannot_be_played_is_named(body, cause):
    with pytest.raises(ValueError, match=cause):
        playlist(body)
