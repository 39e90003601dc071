"""A live source that is scored at a smaller size, with a rectangle of that size ignored."""

from rrvqm.geometry import Region
from rrvqm.wire.messages import Pins
from tests.rrvqm.model.clips import painted
from tests.support.servers import wait_until
from tests.support.video import pictures, write_clip


def test_a_receiver_is_scored_at_the_limited_size_outside_its_ignored_rectangle(
    deployment, tmp_path
):
    clip = pictures(75, 352, 288)
    sent = write_clip(tmp_path / "sent.y4m", clip)
    with_logo = (painted(picture, (20, 20, 52, 84), y=235, cr=200) for picture in clip)
    shown = write_clip(tmp_path / "shown.y4m", with_logo)
    server, path = deployment.server(), "/v1/channels/news/receivers/box"
    deployment.agent(sent, "news", loop=True, max_height=144)
    deployment.agent(shown, "news", "box", loop=True, pins=Pins(ignore=(Region(8, 8, 28, 44),)))
    scores = wait_until(lambda: server.scores("news", "box"))
    source = server.get("/v1/channels/news")["source"]

    # This leaves blocks in the frame, but none in the valid region that was measured.
    right = scores[0]["calibration"]["valid_region"]["right"]
    ignored = {"top": 0, "left": 0, "bottom": 144, "right": right - 18}
    assert server.http.put(f"{path}/pins", json={"ignore": [ignored]}).is_success
    receiver = wait_until(lambda: (box := server.get(path))["diagnosis"] and box)

    assert (source["format"]["height"], source["input"]["format"]["height"]) == (144, 288)
    assert scores[0]["vqm"] < 0.01
    assert "leave nothing to score" in receiver["diagnosis"]
    assert receiver["stale"]
