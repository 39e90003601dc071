import pytest

from rrvqm.errors import InputError, SettingError
from rrvqm.media import InputOptions, Player, renditions
from tests.rrvqm.media.checks import assert_same_pictures, only_frames
from tests.support.video import pictures, read_frames, write_clip

ENTRIES = {
    "small": "BANDWIDTH=100000,RESOLUTION=64x48",
    "thin": "BANDWIDTH=200000,RESOLUTION=96x64",
    "rich": "BANDWIDTH=900000,RESOLUTION=96x64",
    "backup": "BANDWIDTH=900000,RESOLUTION=96x64",
    "unsized": "BANDWIDTH=50000",
}


def write_master(folder, entries):
    lines = [f"#EXT-X-STREAM-INF:{attributes}\n{name}.m3u8" for name, attributes in entries]
    (folder / "master.m3u8").write_text("\n".join(["#EXTM3U", *lines]))


@pytest.fixture
def clips(tmp_path):
    clips = {name: pictures(6, 96, 64, seed=seed) for seed, name in enumerate(ENTRIES)}
    for name, clip in clips.items():
        write_clip(tmp_path / f"{name}.m3u8", clip, 100)
    with_other_audio = "small", 'BANDWIDTH=300000,RESOLUTION=64x48,AUDIO="surround"'
    sound_only = "radio", 'BANDWIDTH=64000,CODECS="mp4a.40.2"'
    write_master(tmp_path, [*ENTRIES.items(), with_other_audio, sound_only])
    return clips


@pytest.mark.realtime
@pytest.mark.parametrize("is_served", [False, True])
def test_each_rendition_is_listed_with_options_that_play_it(tmp_path, site, clips, is_served):
    url = f"{site if is_served else tmp_path}/master.m3u8"
    listed = renditions(url, InputOptions(audio="eng"))
    assert [(r.options.rendition, r.width, r.height, r.bandwidth_bps) for r in listed] == [
        ("96x64", 96, 64, 900_000),
        ("96x64-2", 96, 64, 900_000),
        ("96x64-3", 96, 64, 200_000),
        ("64x48", 64, 48, 100_000),
        ("1", None, None, 50_000),
    ]
    for one, name in zip(listed, ["rich", "backup", "thin", "small", "unsized"], strict=True):
        assert one.options.audio == "eng"
        with Player(url, one.options) as player:
            assert_same_pictures(only_frames(list(player)), clips[name])


def test_a_name_outlasts_new_bit_rates_and_a_new_order(tmp_path, clips):
    write_master(
        tmp_path,
        [("rich", "BANDWIDTH=7,RESOLUTION=96x64"), ("thin", "BANDWIDTH=5,RESOLUTION=96x64")],
    )
    assert_same_pictures(read_frames(tmp_path / "master.m3u8", rendition="96X64-2"), clips["thin"])


def test_no_other_rendition_stands_in_for_a_named_one(tmp_path, clips):
    (tmp_path / "rich.m3u8").unlink()
    with pytest.raises(InputError, match=r"cannot read rich\.m3u8"):
        read_frames(tmp_path / "master.m3u8", rendition="96x64")
    with pytest.raises(InputError, match=r"no rendition 8x8; .* from 96x64 \(900 kb/s\), 96x64-2"):
        read_frames(tmp_path / "master.m3u8", rendition="8x8")
    with pytest.raises(SettingError, match="--rendition must be"):
        InputOptions(rendition="best")


def test_a_media_playlist_is_one_rendition(site, clips):
    [only] = renditions(f"{site}/thin.m3u8")
    assert (only.width, only.height, only.options) == (None, None, InputOptions())


@pytest.mark.parametrize(
    ("url", "cause"),
    [("{}/gone.m3u8", "404"), ("{}/thin0.ts", "not an HLS"), ("udp://127.0.0.1:9", "not an HLS")],
)
def test_what_is_no_playlist_is_refused(site, clips, url, cause):
    with pytest.raises(InputError, match=cause):
        renditions(url.format(site))
