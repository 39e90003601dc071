"""The bytes of the source agent's pipe: raw pictures, with or without raw sound."""

import av

from rr_cli.demo.encoder import video_frame
from rr_cli.demo.footage import Footage
from rr_cli.demo.muxing import AudioFormat, AudioTrack, MuxerOutput, samples_due
from rr_cli.demo.soundtrack import Soundtrack
from rrvqm.picture import Picture

# Both ends of a NUT stream remember every sync point, so an endless one must have none.
_NUT_OPTIONS = {"syncpoints": "none", "strict": "experimental", "flush_packets": "1"}


class Y4mPacker:
    """Pictures alone."""

    def __init__(self, footage: Footage) -> None:
        size, fps = f"W{footage.width} H{footage.height}", footage.fps
        self._header = f"YUV4MPEG2 {size} F{fps.numerator}:{fps.denominator} Ip C420mpeg2\n"

    def pack(self, picture: Picture, number: int) -> bytes:
        header = b"" if number else self._header.encode()
        planes = (plane.tobytes() for plane in (picture.y, picture.cb, picture.cr))
        return b"".join([header, b"FRAME\n", *planes])

    def close(self) -> None:
        pass


class NutPacker:
    """Pictures and PCM. Unlike Matroska's muxer, NUT's gives out each picture at once."""

    def __init__(self, footage: Footage, soundtrack: Soundtrack) -> None:
        self._fps, self._soundtrack = footage.fps, soundtrack
        self._output = MuxerOutput()
        self._muxer = av.open(self._output, "w", format="nut", container_options=_NUT_OPTIONS)
        self._video = video = self._muxer.add_stream("rawvideo", footage.fps)
        video.width, video.height, video.pix_fmt = footage.width, footage.height, "yuv420p"
        self._audio = AudioTrack(self._muxer, AudioFormat("pcm_s16le"))

    def pack(self, picture: Picture, number: int) -> bytes:
        self._audio.write(self._soundtrack.samples(*samples_due(number, self._fps)))
        frame = video_frame(picture)
        frame.pts, frame.time_base = number, 1 / self._fps
        self._muxer.mux(self._video.encode(frame))
        return self._output.take()

    def close(self) -> None:
        self._muxer.close()
