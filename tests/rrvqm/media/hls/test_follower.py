"""Telling a sender that has started again from a cache that is behind."""

from dataclasses import replace

import pytest

from rrvqm.media import Player
from rrvqm.media.hls.follower import has_restarted
from rrvqm.media.hls.playlist import parse
from tests.rrvqm.media.cdn import MANIFESTS
from tests.rrvqm.media.checks import has_frames, numbers_in, only_frames, play


def habit(name, count=None):
    whole = parse((MANIFESTS / f"{name}.m3u8").read_bytes(), "http://origin.test/a.m3u8", {})
    return replace(whole, segments=whole.segments[:count])


@pytest.mark.parametrize(
    ("name", "expected"),
    [("live", False), ("live_stale", False), ("live_restarted", True), ("live_renamed", True)],
)
def test_a_playlist_that_still_begins_at_0(name, expected):
    assert has_restarted(habit("live"), habit(name), habit("live")) is expected


def test_a_young_stream_has_restarted_once_it_grows_again():
    one, two, three = (habit("live", count) for count in (1, 2, 3))
    assert not has_restarted(three, one, three)
    assert not has_restarted(three, one, one)
    assert has_restarted(three, two, one)


def test_a_sender_that_starts_again_on_the_same_video_is_played(cdn, packaged):
    cdn.publish("live.m3u8", "a.m3u8")
    with Player(f"{cdn.url}/a.m3u8") as player:
        assert numbers_in(packaged, play(player, has_frames(1))[-1:]) == [48]
        # The new run's first packets are the very ones that have just been played.
        for number in 1, 2, 3:
            (cdn.folder / f"v{number}.m4s").write_bytes(
                (cdn.folder / f"v{number + 3}.m4s").read_bytes()
            )
        cdn.publish("live_restarted.m3u8", "a.m3u8")
        frames = only_frames(play(player, has_frames(60), limit_s=10))
    numbers = numbers_in(packaged, frames)
    assert numbers[numbers.index(48) :][:10] == list(range(48, 58))
