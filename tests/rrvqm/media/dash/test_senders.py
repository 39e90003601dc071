"""DASH as FFmpeg packages it, from disk and from a server on loopback."""

import re
import time
from contextlib import closing
from dataclasses import replace

import pytest

from rrvqm.errors import InputError
from rrvqm.media import InputOptions, Player, Recording, renditions
from rrvqm.media.address import locate
from rrvqm.media.demux.continuity import Continuity
from rrvqm.media.demux.input import Input
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.ts.programme_filter import Selection
from tests.rrvqm.media.checks import (
    assert_same_pictures,
    assert_unbroken,
    has_frames,
    only_frames,
    play,
)
from tests.rrvqm.media.senders import files_in, muxing, web_server
from tests.support.video import pictures, read_frames, write_clip

LAYOUTS = {
    "timeline": {},
    "numbers": {"use_timeline": "0"},
    "list": {"use_template": "0", "use_timeline": "0"},
    "ranges": {"single_file": "1"},
}


def package(path, clip, **options):
    path.parent.mkdir(exist_ok=True)
    write_clip(path, clip, gop_size=10, container_options={"seg_duration": "0.4", **options})
    return path.read_text()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_on_demand(tmp_path, site, clip, layout):
    package(tmp_path / "a.mpd", clip, **LAYOUTS[layout])
    assert_same_pictures(read_frames(tmp_path / "a.mpd"), clip)
    (tmp_path / "a.mpd").rename(tmp_path / "manifest")
    frames = read_frames(f"{site}/manifest?token=1")
    assert len(frames) == len(clip)
    assert_unbroken(frames, clip)


@pytest.mark.parametrize("is_indexed", [True, False])
def test_a_representation_in_one_file(tmp_path, site, clip, is_indexed):
    text = package(tmp_path / "a.mpd", clip, single_file="1", global_sidx="1")
    data = (tmp_path / "a-stream0.mp4").read_bytes()
    at = data.index(b"sidx") - 4
    base = f'<SegmentBase indexRange="{at}-{at + int.from_bytes(data[at : at + 4]) - 1}"/>'
    text = re.sub(r"(?s)<SegmentList.*</SegmentList>", base if is_indexed else "", text)
    (tmp_path / "a.mpd").write_text(text)
    assert_same_pictures(read_frames(f"{site}/a.mpd"), clip)


def joined(tmp_path, element, **clips):
    """A manifest with one such element from the package of each clip."""
    parts = []
    for name, clip in clips.items():
        text = package(tmp_path / name / "a.mpd", clip)
        part = re.search(rf"(?s)<{element} .*</{element}>", text)[0]
        parts.append(part.replace(">", f"><BaseURL>{name}/</BaseURL>", 1))
    whole = re.sub(rf"(?s)<{element} .*</{element}>", "".join(parts), text)
    (tmp_path / "a.mpd").write_text(whole.replace('start="PT0.0S"', 'duration="PT0.8S"'))


def test_periods_follow_each_other(tmp_path, site, clip):
    joined(tmp_path, "Period", show=clip[:20], advert=clip[20:])
    text = (tmp_path / "a.mpd").read_text()
    (tmp_path / "a.mpd").write_text(re.sub(r'mediaPresentationDuration="\S+"', "", text))
    frames = read_frames(f"{site}/a.mpd")
    assert len(frames) == len(clip)
    assert_unbroken(frames, clip)


def test_a_representation_is_chosen_as_a_rendition_is(tmp_path, site, clip):
    small = pictures(20, 64, 48)
    joined(tmp_path, "Representation", small=small, large=clip[:20])
    assert_same_pictures(read_frames(f"{site}/a.mpd"), clip[:20])
    listed = renditions(f"{site}/a.mpd")
    assert [(one.width, one.height) for one in listed] == [(96, 64), (64, 48)]
    with Recording(f"{site}/a.mpd", listed[1].options) as recording:
        assert_same_pictures(list(recording.frames()), small)


def test_a_served_manifest_cannot_name_a_local_file(tmp_path, site, clip):
    text = package(tmp_path / "a.mpd", clip)
    local = f"<BaseURL>{tmp_path.as_uri()}/</BaseURL><Period"
    (tmp_path / "a.mpd").write_text(text.replace("<Period", local))
    with pytest.raises(InputError, match="its protocol is not allowed here"):
        read_frames(f"{site}/a.mpd")


def test_old_segments_are_not_played_again_with_a_new_senders_header(tmp_path, site, clip):
    text = package(tmp_path / "a.mpd", clip)
    (tmp_path / "a.mpd").write_text(text.replace('"static"', '"dynamic"'))
    address, continuity = locate(f"{site}/a.mpd"), Continuity(Selection(None, None))
    opening = address, InputOptions(), Diagnostics(address.name, live=True), None, continuity
    last, replays = "00004.m4s", continuity.replays
    first = replace(continuity, should_stop=lambda: last in repr(replays.last_segment))
    with closing(Input(*opening[:-1], first)) as opened:
        assert len(list(filter(None, opened.packets()))) == 30
    with pytest.raises(InputError, match="the stream has stopped"):
        Input(*opening)


def test_entities_are_refused(tmp_path):
    (tmp_path / "a.mpd").write_text('<!DOCTYPE MPD [<!ENTITY a "b">]><MPD id="&a;"/>')
    with pytest.raises(InputError, match="malformed"):
        read_frames(tmp_path / "a.mpd")


@pytest.mark.realtime
@pytest.mark.parametrize(("layout", "clock_error_s"), [("timeline", 0), ("numbers", 3600)])
def test_live_with_sound(tmp_path, programme, layout, clock_error_s, monkeypatch):
    requests, true_time = [], time.time

    class Origin(files_in(tmp_path)):
        def date_time_string(self, timestamp=None):
            requests.append(self.path)
            return super().date_time_string(true_time())

    monkeypatch.setattr(time, "time", lambda: true_time() + clock_error_s)
    options = {"seg_duration": "0.4", **LAYOUTS[layout]}
    with web_server(Origin) as host, muxing(str(tmp_path / "a.mpd"), "dash", programme, options):
        with Player(f"http://{host}/a.mpd", InputOptions(audio="auto")) as player:
            frames = only_frames(play(player, has_frames(80)))
        with pytest.raises(InputError, match="is a live stream"):
            Recording(f"http://{host}/a.mpd")
    assert_unbroken(frames, programme)
    assert "aac" in player.stats().audio
    assert player.stats().corrupt_packets == 0
    assert len(requests) < 200
