"""Inputs on web servers, and the certificates of encrypted inputs."""

import http.server
import re
import ssl

import pytest
import trustme

from rrvqm.errors import InputError, SettingError
from rrvqm.media import InputOptions, Player
from tests.rrvqm.media.checks import assert_same_pictures, has_frames, only_frames, play
from tests.rrvqm.media.senders import camera, files_in, web_server
from tests.support.video import pictures, read_frames, write_clip

ADVICE = "--input-ca-file.*--insecure-input"


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    ca = trustme.CA()
    ca.cert_pem.write_to_path(path := tmp_path_factory.mktemp("ca") / "ca.pem")
    return ca, path


def certified(ca, name="127.0.0.1"):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    ca.issue_cert(name).configure_cert(context)
    return context


@pytest.mark.parametrize("name", ["a.ts", "a.mkv", "a.m3u8"])
def test_https_is_verified(tmp_path, clip, authority, name):
    write_clip(tmp_path / name, clip)
    with web_server(files_in(tmp_path), certified(authority[0])) as host:
        url = f"https://{host}/{name}"
        with pytest.raises(InputError, match=f"certificate is not trusted.*{ADVICE}"):
            read_frames(url)
        assert_same_pictures(read_frames(url, ca_file=authority[1]), clip)
        assert_same_pictures(read_frames(url, verify=False), clip)


def test_a_segment_on_a_server_with_another_name_is_refused(tmp_path, site, clip, authority):
    path = write_clip(tmp_path / "a.m3u8", clip)
    with web_server(files_in(tmp_path), certified(authority[0], "other.example")) as host:
        path.write_text(path.read_text().replace("a0.ts", f"https://{host}/a0.ts"))
        with pytest.raises(InputError, match=f"mismatch.*{ADVICE}"):
            read_frames(f"{site}/a.m3u8", ca_file=authority[1])


@pytest.mark.realtime
def test_rtsps_is_verified(programme, authority):
    with web_server(camera(programme), certified(authority[0])) as host:
        url = f"rtsps://{host}/main"
        with Player(url) as player:
            assert not only_frames(play(player, lambda _: player.stats().warnings))
        assert re.search(ADVICE, player.stats().warnings[0])
        for options in InputOptions(ca_file=authority[1]), InputOptions(verify=False):
            with Player(url, options) as player:
                assert play(player, has_frames(1))[-1].picture.width == 96


def test_a_ca_file_that_is_none_is_refused(tmp_path):
    with pytest.raises(SettingError, match=r"--input-ca-file.*No such file"):
        InputOptions(ca_file=tmp_path / "ca.pem")
    (tmp_path / "ca.pem").write_text("text")
    with pytest.raises(SettingError, match="not a PEM certificate"):
        InputOptions(ca_file=tmp_path / "ca.pem")


def test_an_mp4_with_its_index_last_is_read_by_ranges_behind_a_digest_login(tmp_path, site):
    clip = pictures(60, 480, 270)
    data = write_clip(tmp_path / "a.mp4", clip).read_bytes()
    assert data.index(b"moov") > 1 << 20

    class Ranges(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(re.search(r"\d+", self.headers["Range"])[0])
            is_known = self.headers.get("Authorization", "").startswith('Digest username="me"')
            self.send_response(206 if is_known else 401)
            self.send_header("WWW-Authenticate", 'Digest realm="video", nonce="1"')
            self.send_header("Content-Length", str(len(data) - start if is_known else 0))
            self.end_headers()
            self.wfile.write(data[start:] if is_known else b"")

    with web_server(Ranges) as host:
        assert_same_pictures(read_frames(f"http://me:secret@{host}/a.mp4"), clip)
    assert_same_pictures(read_frames(f"{site}/a.mp4"), clip)  # This server has no ranges.
