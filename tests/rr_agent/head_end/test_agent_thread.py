from rr_agent.agent import UplinkSettings
from rr_agent.endpoint import Endpoint
from rr_agent.head_end.agent_thread import AgentThread
from rr_agent.settings import InputSettings, SourceSettings
from rrvqm.media import InputOptions, Multiplexes
from rrvqm.warm_up import warm_up_agent
from rrvqm.wire.messages import HANDOVER
from tests.support.scripted_server import ScriptedServer, welcome
from tests.support.servers import wait_until
from tests.support.video import pictures, write_clip


def test_a_failure_is_a_handover_and_a_stop_just_after_it_is_on_purpose(tmp_path, caplog):
    video = write_clip(tmp_path / "video.y4m", pictures(10))
    with ScriptedServer(greeting=[welcome(capabilities=(HANDOVER,))]) as server:
        played = InputSettings(str(video), InputOptions(), loop=True)
        uplink = UplinkSettings(Endpoint.parse(server.url), "news")
        settings = SourceSettings(played, uplink, "full", 500_000)
        warm_up_agent(*settings.kernels)
        thread = AgentThread(settings, Multiplexes())
        thread.start(after=None)
        try:
            wait_until(lambda: server.stored)
            video.unlink()
            wait_until(lambda: "trying again" in caplog.text)
        finally:
            thread.stop()
            thread.join(10)

    assert [hello.spec is None for hello in server.hellos] == [False, True]
    assert [batch.handover for batch in server.stored if batch.end] == [True, False]
    assert server.stored[-1].end
    assert server.stored[-1].silent_since_s is not None
