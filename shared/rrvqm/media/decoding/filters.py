"""Running decoded frames through one of FFmpeg's filters."""

import gc
from fractions import Fraction

import av
from av.filter import Graph


class FrameFilter:
    """One FFmpeg filter, which is rebuilt whenever the frames' size or pixel format changes."""

    def __init__(self, name: str, arguments: str | None = None) -> None:
        self._filter = name, arguments
        self._graph: tuple[tuple[int, int, str], Graph] | None = None

    def __del__(self) -> None:
        self._free()

    def apply(self, *frames: av.VideoFrame) -> av.VideoFrame | None:
        """Filters frames of one layout. Returns the output frame, or None if there is none."""
        layout = layout_of(frames[0])
        if self._graph is None or self._graph[0] != layout:
            self._free()
            self._graph = layout, self._build(frames[0])
        graph = self._graph[1]
        for frame in frames:
            graph.vpush(frame)
        try:
            return graph.vpull()
        except av.error.BlockingIOError:
            return None

    def _free(self) -> None:
        """Frees the graph now, with its pool of frames, which can be hundreds of megabytes.

        PyAV's graph and its filters refer to each other, and it has no way to close one. The cycle
        would last until the next collection, and a steady agent makes too little garbage for one.
        """
        if self._graph is not None:
            for part in gc.get_referents(self._graph[1]):
                if isinstance(part, dict | list):
                    part.clear()
            self._graph = None

    def _build(self, frame: av.VideoFrame) -> Graph:
        graph = Graph()
        graph.threads = 1
        source = graph.add_buffer(
            width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1)
        )
        graph.link_nodes(source, graph.add(*self._filter), graph.add("buffersink")).configure()
        return graph


def layout_of(frame: av.VideoFrame) -> tuple[int, int, str]:
    return frame.width, frame.height, frame.format.name
