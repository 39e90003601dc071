"""`rrvqm demo`."""

from typing import Annotated

from rr_cli.options import option, with_options
from rrvqm.errors import SettingError
from rrvqm.options import INSECURE_SERVER, Given


@with_options(INSECURE_SERVER)
def demo(
    video: Annotated[
        str | None, option("input", "FILE", "Play this video instead of the generated scene.")
    ] = None,
    port: Annotated[int, option("port", "N", "The dashboard's port; 0 takes any free one.")] = 8080,
    duration: Annotated[
        float | None, option("duration", "SECONDS", "Stop this long after the first scores.")
    ] = None,
    feed: Annotated[
        str | None, option("feed", "URL", "Start no server, and feed the one at this URL.")
    ] = None,
    *,
    given: Given,
) -> None:
    """Run a server, a source and two receivers, one with faults."""
    if not 0 <= port <= 65535:
        raise SettingError(f"--port must be from 0 to 65535, not {port}")
    if duration is not None and not duration > 0:
        raise SettingError(f"--duration must be above 0, not {duration:g}")

    from rr_cli.demo import runner

    runner.run(video, port, duration, feed, given.get(INSECURE_SERVER))
