from rr_agent.agent import UplinkSettings
from rr_agent.endpoint import Endpoint
from rr_agent.head_end import ladder_thread, retrying_player
from rr_agent.head_end.ladder import LadderSettings
from rr_agent.head_end.ladder_thread import LadderThread
from rr_agent.settings import DestinationSettings, InputSettings
from rrvqm.media import InputOptions, Multiplexes
from rrvqm.warm_up import warm_up_agent
from rrvqm.wire.messages import HANDOVER, Pins
from tests.support.scripted_server import ScriptedServer, welcome
from tests.support.servers import wait_until
from tests.support.video import pictures, write_clip

LARGE = "BANDWIDTH=9,RESOLUTION=176x144\nlarge.m3u8"
THIN = "BANDWIDTH=5,RESOLUTION=176x144\nthin.m3u8"
UNSIZED = "BANDWIDTH=1\nunsized.m3u8"


def publish(master, *renditions):
    lines = [f"#EXT-X-STREAM-INF:{rendition}" for rendition in renditions]
    master.with_suffix(".new").write_text("\n".join(["#EXTM3U", *lines]))
    master.with_suffix(".new").replace(master)


def test_a_ladder_that_is_down_then_grows_and_shrinks(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(ladder_thread, "_LIST_INTERVAL_S", 0.1)
    monkeypatch.setattr(retrying_player, "_SHORTEST_RUN_S", 1.5)  # A destination connects at once.
    for name in "large", "thin", "unsized":
        write_clip(tmp_path / f"{name}.m3u8", pictures(10))
    master = tmp_path / "master.m3u8"
    with ScriptedServer(greeting=[welcome(capabilities=(HANDOVER,))]) as server:
        uplink = UplinkSettings(Endpoint.parse(server.url), "news", labels={"site": "a"})
        played = InputSettings(str(master), InputOptions(), loop=True)
        ladder = LadderSettings(DestinationSettings(played, uplink, "cdn", Pins(), 16 << 20))
        warm_up_agent(*ladder.kernels)

        def stops():
            return sum(batch.end and not batch.handover for batch in server.stored)

        thread = LadderThread(ladder, Multiplexes())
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
    assert all(ladder.may_name(f"destination news/{h.receiver}") for h in server.hellos[1:])
