"""Uncompressed video through a named pipe: a live input that loses nothing, on a known schedule."""

import os
import threading
import time
from contextlib import suppress

from tests.support.servers import START_S, wait_until

_FRAME_MARK = b"FRAME\n"
_PLAYED_S = 0.5


class PipeSender:
    """A context manager that plays the .y4m file `clip` into a named pipe that it makes at `path`.

    An agent opens its input only once it is ready for video. So a test can start several agents,
    wait for each with `wait_for_reader`, and then `play` to them with exact delays between them.
    """

    def __init__(self, clip, path, fps=25):
        self.path, self._clip, self._fps = path, clip, fps
        self._descriptor = None
        os.mkfifo(path)

    def __enter__(self):
        self._stop = threading.Event()
        return self

    def __exit__(self, *_):
        self._stop.set()
        if self._descriptor is not None:
            os.close(self._descriptor)

    def wait_for_reader(self, agent):
        def is_open():
            assert agent.process.poll() is None, agent.log
            # Without a reader, this fails where a blocking open would hang.
            with suppress(OSError):
                self._descriptor = os.open(self.path, os.O_WRONLY | os.O_NONBLOCK)
            return self._descriptor is not None

        wait_until(is_open, START_S, "the agent to open its input")
        os.set_blocking(self._descriptor, True)

    def play(self, start_s, then):
        """Returns at once. The first frame goes at `start_s`, on `time.monotonic()`.

        `then` is called when the agent has had time to play the last frame.
        """
        descriptor, self._descriptor = self._descriptor, None

        def play():
            self._send(descriptor, start_s)
            if not self._stop.wait(_PLAYED_S):
                then()

        threading.Thread(target=play, daemon=True).start()

    def _send(self, descriptor, start_s):
        with suppress(BrokenPipeError), open(descriptor, "wb") as pipe:
            header, *frames = self._clip.read_bytes().split(_FRAME_MARK)
            pipe.write(header)
            for number, frame in enumerate(frames):
                if self._stop.wait(start_s + number / self._fps - time.monotonic()):
                    return
                pipe.write(_FRAME_MARK + frame)
                pipe.flush()
