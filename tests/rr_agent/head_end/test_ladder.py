import pytest

from rr_agent.head_end import agent_thread, ladder
from rr_agent.head_end.ladder import LadderThread, as_ladder, ladder_of
from rrvqm.media import Multiplexes
from rrvqm.warm_up import warm_up_agent
from tests.support.head_end import agent_settings
from tests.support.scripted_server import ScriptedServer
from tests.support.servers import wait_until
from tests.support.video import pictures, write_clip

LARGE = "BANDWIDTH=9,RESOLUTION=176x144\nlarge.m3u8"
THIN = "BANDWIDTH=5,RESOLUTION=176x144\nthin.m3u8"
UNSIZED = "BANDWIDTH=1\nunsized.m3u8"


def publish(master, *renditions):
    lines = [f"#EXT-X-STREAM-INF:{rendition}" for rendition in renditions]
    master.with_suffix(".new").write_text("\n".join(["#EXTM3U", *lines]))
    master.with_suffix(".new").replace(master)


@pytest.mark.realtime
def test_a_ladder_that_is_down_then_grows_and_shrinks(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(ladder, "_LIST_INTERVAL_S", 0.1)
    monkeypatch.setattr(agent_thread, "_SHORTEST_RUN_S", 1.5)  # A destination connects at once.
    for name in "large", "thin", "unsized":
        write_clip(tmp_path / f"{name}.m3u8", pictures(10))
    master = tmp_path / "master.m3u8"
    with ScriptedServer() as server:
        values = {"receiver": "cdn", "label": ["site=a"], "loop": "true", "hold_memory": "16"}
        settings = as_ladder(agent_settings(master, server=server.url, **values))
        warm_up_agent(*settings.kernels)

        def stops():
            return sum(batch.end and not batch.handover for batch in server.stored)

        thread = LadderThread(settings, Multiplexes())
        thread.start(after=None)
        try:
            wait_until(lambda: any(batch.silent_since_s for batch in server.stored))
            publish(master, LARGE)
            wait_until(lambda: len(server.hellos) == 2 and stops() == 1)
            publish(master, THIN, UNSIZED, LARGE)
            wait_until(lambda: len(server.hellos) == 4)

            publish(master, LARGE, THIN)
            wait_until(lambda: "no longer lists cdn-r1" in caplog.text)
            assert stops() == 1
            thread.reload()
            wait_until(lambda: stops() == 2)
        finally:
            thread.stop()
            thread.join(10)

    assert (stops(), thread.is_alive) == (4, False)
    assert {hello.receiver: hello.labels for hello in server.hellos} == {
        "cdn": {"site": "a"},
        "cdn-176x144": {"site": "a", "size": "176x144"},
        "cdn-176x144-2": {"site": "a", "size": "176x144"},
        "cdn-r1": {"site": "a", "size": "unknown"},
    }
    assert all(ladder_of(hello.receiver) == "cdn" for hello in server.hellos[1:])
