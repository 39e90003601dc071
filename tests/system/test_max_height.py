"""A live source that is scored at a smaller size, with a rectangle of that size ignored."""

from contextlib import ExitStack

from rrvqm import Client
from tests.rrvqm.model.clips import painted
from tests.support.agent_process import AgentProcess
from tests.support.servers import ServerProcess, wait_until
from tests.support.video import pictures, write_clip


def test_a_receiver_is_scored_at_the_limited_size_outside_its_ignored_rectangle(tmp_path):
    clip = pictures(75, 352, 288)
    sent = write_clip(tmp_path / "sent.y4m", clip)
    with_logo = (painted(picture, (20, 20, 52, 84), y=235, cr=200) for picture in clip)
    shown = write_clip(tmp_path / "shown.y4m", with_logo)
    with ExitStack() as stack:
        server = stack.enter_context(ServerProcess(tmp_path))
        client = stack.enter_context(Client(server.url))
        for video, name, *flags in [
            (sent, None, "--max-height", 144),
            (shown, "box", "--pin", "ignore=8,8,28,44"),
        ]:
            stack.enter_context(AgentProcess(video, server.url, "news", name, "--loop", *flags))
        scores = wait_until(lambda: server.scores("news", "box"), 90)
        source = client.source("news")

        # This leaves blocks in the frame, but none in the valid region that was measured.
        right = scores[0]["calibration"]["valid_region"]["right"]
        client.set_pins("news", "box", {"ignore": [(0, 0, 144, right - 18)]})
        receiver = wait_until(lambda: (box := client.receiver("news", "box")).diagnosis and box)

    assert (source.format.height, source.input.format.height) == (144, 288)
    assert scores[0]["vqm"] < 0.01
    assert "leave nothing to score" in receiver.diagnosis
    assert receiver.stale
