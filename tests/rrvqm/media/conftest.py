from itertools import chain

import pytest

from tests.rrvqm.media.cdn import Cdn, write_package
from tests.rrvqm.media.senders import FPS, files_in, web_server
from tests.support.video import encode_live, pictures, read_frames


@pytest.fixture(scope="session")
def clip():
    return pictures(40, 96, 64)


@pytest.fixture(scope="session")
def programme():
    return pictures(500, 96, 64, fps=FPS)


@pytest.fixture(scope="session")
def coded(programme):
    return encode_live(programme, FPS, gop=10, bitrate_bps=300_000)


@pytest.fixture(scope="session")
def decoded(coded, tmp_path_factory):
    path = tmp_path_factory.mktemp("sent") / "sent.ts"
    path.write_bytes(b"".join(chain.from_iterable(coded)))
    return [frame.picture for frame in read_frames(path)]


@pytest.fixture
def site(tmp_path):
    """Serves `tmp_path`."""
    with web_server(files_in(tmp_path)) as host:
        yield f"http://{host}"


@pytest.fixture(scope="session")
def package(tmp_path_factory):
    """The folder of the segments that the files in `manifests` name, and of `own.mpd` for them."""
    return write_package(tmp_path_factory.mktemp("package"))


@pytest.fixture(scope="session")
def packaged(package):
    """The pictures in those segments."""
    return [frame.picture for frame in read_frames(package / "own.mpd")]


@pytest.fixture
def cdn(tmp_path, package):
    with Cdn(tmp_path / "cdn", package).serving() as serving:
        yield serving
