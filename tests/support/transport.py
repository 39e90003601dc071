"""Transport streams for tests: made in parts, edited packet by packet, and cut into datagrams."""

import struct
import tempfile
from itertools import count
from pathlib import Path

from tests.support.video import read_frames, write_clip

TABLE_PIDS = 0, 0x11, 0x1000, 0x1001
_CODEC_OPTIONS = {
    "libx264": {"x264-params": "scenecut=0"},
    "libx265": {"preset": "ultrafast", "x265-params": "log-level=none:scenecut=0:pools=none"},
    "mpeg2video": {"qmin": "2", "qmax": "2", "sc_threshold": "1000000000"},
}


def encode_ts(clip, fps=25, *, first=0, pid=0x100, codec="libx264", crf=18, gop=10, **muxer):
    """The bytes of one programme whose timestamps start at frame `first`."""
    muxer |= {"mpegts_start_pid": str(pid), "output_ts_offset": str(1 + first / fps)}
    settings = {"codec": codec, "crf": crf, "options": dict(_CODEC_OPTIONS[codec]), "gop_size": gop}
    with tempfile.TemporaryDirectory() as folder:
        path = write_clip(Path(folder, "a.ts"), clip, fps, container_options=muxer, **settings)
        return path.read_bytes()


def frames_of(folder, data, **options):
    (folder / "read.ts").write_bytes(data)
    return read_frames(folder / "read.ts", **options)


def split(data):
    return [data[at : at + 188] for at in range(0, len(data), 188)]


def pid_of(packet):
    return int.from_bytes(packet[1:3]) & 0x1FFF


def on_pid(packet, pid):
    return packet[:1] + (int.from_bytes(packet[1:3]) & 0xE000 | pid).to_bytes(2) + packet[3:]


def starts_frame(packet):
    return pid_of(packet) not in TABLE_PIDS and bool(packet[1] & 0x40)


def table(pid, table_id, number, body):
    """One packet that holds one section. Its CRC is worked out bit by bit, as the standard does."""
    section = struct.pack(">BHHBBB", table_id, 0xB000 | len(body) + 9, number, 0xC1, 0, 0) + body
    crc = 0xFFFFFFFF
    for bit in "".join(f"{byte:08b}" for byte in section):
        crc = (crc << 1 & 0xFFFFFFFF) ^ (0x04C11DB7 if crc >> 31 != int(bit) else 0)
    header = struct.pack(">cHBB", b"G", 0x4000 | pid, 0x10, 0)
    return (header + section + crc.to_bytes(4)).ljust(188, b"\xff")


def multiplex(programmes):
    """Interleaves streams of one H.264 video each, given by programme number, frame by frame.

    A stream that is only a PID is listed in the tables, and is not carried.
    """
    tables, videos = [], []
    for number, stream in programmes.items():
        video = [] if isinstance(stream, int) else split(stream)
        video = [packet for packet in video if pid_of(packet) not in TABLE_PIDS]
        pid = 0xE000 | (pid_of(video[0]) if video else stream)
        entries = struct.pack(">HHBHH", pid, 0xF000, 0x1B, pid, 0xF000)
        tables.append(table(0xFFF + number, 2, number, entries))
        videos.append(by_frame(b"".join(video)))
    listing = b"".join(struct.pack(">HH", n, 0xE000 | 0xFFF + n) for n in programmes)
    tables = table(0, 0, 1, listing) + b"".join(tables)
    return b"".join(
        tables + b"".join(b"".join(video[n]) for video in videos if n < len(video))
        for n in range(max(map(len, videos)))
    )


def by_frame(data):
    """For each frame, the list of its datagrams, as `UdpSender` takes them."""
    frames, started = [[]], False
    for packet in split(data):
        if starts_frame(packet) and started:
            frames.append([])
        started |= starts_frame(packet)
        frames[-1].append(packet)
    return [[b"".join(f[at : at + 7]) for at in range(0, len(f), 7)] for f in frames]


def in_rtp(coded, first=0):
    numbers = count(first)
    return [
        [struct.pack(">BBHII", 0x80, 33, next(numbers) & 0xFFFF, 0, 7) + data for data in frame]
        for frame in coded
    ]
