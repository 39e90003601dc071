"""The manifests in `manifests`, played from a CDN that behaves as real ones do."""

import logging
import time
from contextlib import closing

import pytest

from rrvqm.errors import InputError
from rrvqm.media import InputOptions, Player, renditions
from rrvqm.media.address import locate
from rrvqm.media.hls import sound
from rrvqm.media.hls.fetcher import Fetcher
from rrvqm.media.network import backoff
from rrvqm.media.network.web import WebClient
from tests.rrvqm.media.checks import assert_unbroken, has_frames, only_frames, places, play
from tests.support.sound import Heard
from tests.support.video import read_frames


def sound_s(frames):
    return sum(piece.length_s for frame in frames for piece in frame.sound.pieces)


def assert_whole(url, packaged, caplog, audio="auto"):
    """All the picture and all the sound come once, with no warning."""
    frames = read_frames(url, audio=audio)
    assert len(frames) == len(packaged)
    assert_unbroken(frames, packaged)
    assert sound_s(frames) == pytest.approx(9.6, abs=0.11)
    assert not caplog.text


@pytest.mark.parametrize(
    "name",
    [
        "period_inside_segment",
        "period_inside_segment_own_urls",
        "period_inside_numbered_segment",
        "periods_list_everything",
    ],
)
def test_a_segment_that_periods_share_is_shown_once(cdn, package, packaged, caplog, name):
    assert_whole(f"{cdn.url}/{name}.mpd", packaged, caplog)
    heard = Heard(package / "own.mpd", f"{cdn.url}/{name}.mpd")
    assert heard.events == [] and len(heard.offsets_ms) >= 4
    assert heard.offsets_ms == pytest.approx([0] * len(heard.offsets_ms), abs=2)


def test_what_is_outside_a_period_is_not_shown(cdn, packaged):
    frames = read_frames(f"{cdn.url}/scene_cut_out.mpd", audio="auto")
    assert len(frames) == 193
    assert_unbroken(frames, packaged[:103] + packaged[150:])
    assert sound_s(frames) == pytest.approx(7.72, abs=0.11)


def test_a_list_whose_numbers_run_on_loses_no_period(cdn, packaged):
    frames = read_frames(f"{cdn.url}/list_numbered_across_periods.mpd")
    assert len(frames) == len(packaged)
    assert_unbroken(frames, packaged)


def test_sound_in_one_large_file_is_read_to_its_end(cdn, packaged, caplog, monkeypatch):
    monkeypatch.setattr(sound, "_MAX_HELD_BYTES", 9000)
    monkeypatch.setattr(sound, "_BATCH_PACKETS", 50)
    parts = "a0.mp4", *(f"a{number}.m4s" for number in range(1, 16))
    (cdn.folder / "a.mp4").write_bytes(b"".join((cdn.folder / one).read_bytes() for one in parts))
    assert_whole(f"{cdn.url}/sound_in_one_file.mpd", packaged, caplog)


@pytest.mark.parametrize("name", ["live_numbers", "live_timeline_ahead"])
@pytest.mark.parametrize(
    ("clock_s", "date_s"),
    [(1007, 1007), (1007, 977), (5000, 977), (5000, 1007), (1020, 1007)],
    ids=["current date", "date of the copy", "wrong clock", "both", "a little fast"],
)
def test_the_live_edge_is_found_behind_a_cache(cdn, monkeypatch, name, clock_s, date_s):
    cdn.date_s, cdn.age_s = date_s, 30
    for number in range(11, 16):
        (cdn.folder / f"v{number}.m4s").unlink()
    monkeypatch.setattr(time, "time", lambda: clock_s)
    url = f"{cdn.url}/{name}.mpd"
    with closing(WebClient(url, name, InputOptions())) as client:
        listed = Fetcher(locate(url), client).playlist(f"{url}#video=96x64")
    assert listed.segments[-1].resource.url.endswith("v10.m4s")


@pytest.mark.parametrize("audio", ["auto", "eng"])
@pytest.mark.parametrize(
    "name",
    [
        "description_first.m3u8",
        "description_in_own_group.m3u8",
        "description_first.mpd",
        "description_first_dvb.mpd",
    ],
)
def test_audio_description_is_passed_over(cdn, packaged, caplog, name, audio):
    assert_whole(f"{cdn.url}/{name}", packaged, caplog, audio)


@pytest.mark.realtime
@pytest.mark.parametrize("name", ["plain.m3u8", "plain.mpd"])
def test_a_session_cookie_reaches_every_rendition(cdn, packaged, caplog, name):
    cdn.wants_cookie, url = True, f"{cdn.url}/enter/{name}"
    assert_whole(url, packaged, caplog)
    [rung] = renditions(url, InputOptions(audio="auto"))
    with Player(url, rung.options) as player:
        play(player, lambda items: sound_s(only_frames(items)) > 0.2)
    assert not player.stats().warnings


@pytest.mark.parametrize(
    ("name", "fault"),
    [("plain.m3u8", 503), ("plain.m3u8", "cut"), ("plain.mpd", "reset"), ("plain.mpd", 429)],
)
def test_a_passing_failure_of_any_request_loses_nothing(cdn, packaged, caplog, name, fault):
    files = name, "video.m3u8", "sound.m3u8", "v0.mp4", "a0.mp4", "v3.m4s", "a5.m4s"
    cdn.faults = {file: [fault] for file in files}
    assert_whole(f"{cdn.url}/{name}", packaged, caplog)
    assert cdn.requests.count("/v3.m4s") == cdn.requests.count("/a5.m4s") == 2


def test_a_lasting_failure_is_given_up(cdn, caplog, monkeypatch):
    monkeypatch.setattr(backoff, "_OFFLINE_PATIENCE_S", 0.3)
    cdn.faults = {"v2.m4s": [503] * 9, "v3.m4s": [503] * 9, "v5.m4s": [403] * 9}
    assert len(places(read_frames(f"{cdn.url}/video.m3u8"))) == 240 - 3 * 16
    assert "a segment is left out" in caplog.text
    assert cdn.requests.count("/v2.m4s") > 1
    assert cdn.requests.count("/v3.m4s") == cdn.requests.count("/v5.m4s") == 1


@pytest.mark.realtime
@pytest.mark.parametrize("faults", [["hang"], [404, 503]])
def test_a_live_segment_is_retried_before_the_buffer_runs_out(cdn, packaged, faults):
    cdn.publish("live_restarted.m3u8", "a.m3u8")
    cdn.faults["v4.m4s"] = faults
    with Player(f"{cdn.url}/a.m3u8") as player:
        items = play(player, has_frames(1))
        cdn.publish("live.m3u8", "a.m3u8")
        frames = only_frames(items + play(player, has_frames(60)))
    assert_unbroken(frames, packaged)
    assert frames[-1].seen_s - frames[0].seen_s < frames[-1].time_s + 0.4
    assert not player.stats().warnings


def test_no_secret_reaches_a_log_or_an_error(cdn, caplog):
    caplog.set_level(logging.DEBUG)
    base = cdn.url.replace("//", "//me:SECRET@") + "/exp=1~hmac=SECRET"
    text = (cdn.folder / "video.m3u8").read_text()
    for number, url in enumerate(["gone", "ftp://a/SECRET/b;id=SECRET", "data:SECRET"], 2):
        text = text.replace(f"v{number}.m4s", url)
    (cdn.folder / "a.m3u8").write_text(text)
    assert read_frames(f"{base}/a.m3u8;jsessionid=SECRET?SECRET")
    with pytest.raises(InputError, match=r"/\*\*\*/gone.mpd: .*404") as caught:
        read_frames(f"{base}/gone.mpd;jsessionid=SECRET")
    assert caplog.text.count("a segment is left out") == 3
    assert "SECRET" not in caplog.text + str(caught.value)
