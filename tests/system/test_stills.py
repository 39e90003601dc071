"""A ticker at a real receiver, whose source is on another server and forbids storing stills."""

from contextlib import ExitStack

import msgspec
import pytest

from rrvqm import Client
from rrvqm.client import NotFoundError
from rrvqm.geometry import Region
from tests.support.agent_process import AgentProcess
from tests.support.overlays import YELLOW, fits, painted
from tests.support.servers import RedisProcess, ServerProcess, wait_until
from tests.support.video import pictures, write_clip

pytestmark = pytest.mark.realtime

TICKER = Region(160, 0, 180, 320)


def test_a_ticker_is_one_overlay_and_ignoring_it_restores_the_score(tmp_path):
    clip = pictures(150, 320, 180, seed=3)
    sent = write_clip(tmp_path / "sent.y4m", clip)
    shown = write_clip(tmp_path / "shown.y4m", (painted(each, TICKER, YELLOW) for each in clip))
    with ExitStack() as stack:
        enter = stack.enter_context
        redis = enter(RedisProcess(tmp_path / "redis"))
        config = "[scoring]\nwindow_s = 2\n"
        one, two = (enter(ServerProcess(tmp_path / name, config, redis.url)) for name in "12")
        enter(AgentProcess(sent, one.url, "news", None, "--loop", "--stills", "calibration"))
        enter(AgentProcess(shown, two.url, "news", "box", "--loop"))
        client = enter(Client(one.url))

        (event,) = wait_until(lambda: client.events(type="overlay"), 90)
        assert fits(event.region, TICKER, 10)
        assert client.receiver("news", "box").score.vqm > 0.2
        client.set_pins("news", "box", {"ignore": [msgspec.structs.astuple(event.region)]})
        wait_until(lambda: client.receiver("news", "box").score.vqm < 0.01)

        (ended,) = client.events(type="overlay")
        assert (ended.start, ended.end is not None) == (event.start, True)
        with pytest.raises(NotFoundError, match="its source runs with --stills calibration"):
            client.still("news", "box")
    written = b"".join(path.read_bytes() for path in redis.folder.rglob("*.aof"))
    assert b"overlay" in written
    assert b"JFIF\x00\x01\x01" not in written
    assert "Traceback" not in one.log + two.log
