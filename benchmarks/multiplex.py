"""What receiving a multiplex costs, as more of its programmes are watched.

    python -m benchmarks.multiplex

Another process sends ten programmes to a multicast group on loopback. The players receive and
demultiplex their programmes, and decode nothing. It takes about a minute.
"""

import multiprocessing
import time
from contextlib import ExitStack

from rrvqm.media import InputOptions, Multiplexes, Player
from tests.support.transport import encode_ts, multiplex, on_pid, pid_of, split
from tests.support.video import UdpSender, free_udp_port, pictures

PROGRAMMES, FPS, FRAMES = 10, 25, 50
GROUP = "239.255.77.2"
SETTLE_S, MEASURE_S = 2.0, 5.0
_BURSTS_PER_S = 500
_DATAGRAM_BYTES = 1316


def ten_programmes() -> bytes:
    """Their packets take turns, as a multiplexer sends them, so each datagram holds several."""
    video = split(encode_ts(pictures(FRAMES, 720, 576), FPS, crf=12, gop=FPS))
    video = [packet for packet in video if pid_of(packet) == 0x100]
    pids = range(0x100, 0x100 + PROGRAMMES)
    listing = {number: on_pid(video[0], pid) for number, pid in enumerate(pids, 1)}
    tables = split(multiplex(listing))[: 1 + PROGRAMMES]
    packets: list[bytes] = []
    for at in range(len(video)):
        packets += tables if at % (len(video) // 20) == 0 else []
        # Each programme is at another point of the clip, so that their frames start apart.
        packets += [on_pid(video[at - 37 * (pid - 0x100)], pid) for pid in pids]
    return b"".join(packets)


def send(data: bytes, port: int) -> None:
    datagrams = [data[at : at + _DATAGRAM_BYTES] for at in range(0, len(data), _DATAGRAM_BYTES)]
    each = len(datagrams) * FPS // (FRAMES * _BURSTS_PER_S) + 1
    bursts = [datagrams[at : at + each] for at in range(0, len(datagrams), each)]
    with UdpSender(bursts * 60, port, fps=len(bursts) * FPS / FRAMES, host=GROUP) as sender:
        sender.wait()


def share_of_a_core(url: str, players: int, multiplexes: Multiplexes | None) -> float:
    with ExitStack() as stack:
        for number in range(1, players + 1):
            stack.enter_context(Player(url, InputOptions(program=number), multiplexes=multiplexes))
        time.sleep(SETTLE_S)
        before_s = time.process_time()
        time.sleep(MEASURE_S)
        return (time.process_time() - before_s) / MEASURE_S


def main() -> None:
    data, port = ten_programmes(), free_udp_port()
    sender = multiprocessing.get_context("spawn").Process(target=send, args=(data, port))
    sender.start()
    url = f"udp://@{GROUP}:{port}?localaddr=127.0.0.1"
    print(f"{8e-6 * len(data) * FPS / FRAMES:.0f} Mb/s. Share of a core, by programmes watched:")
    try:
        time.sleep(2 * SETTLE_S)
        for players in 1, 3, PROGRAMMES:
            apart = share_of_a_core(url, players, None)
            shared = share_of_a_core(url, players, Multiplexes())
            print(
                f"{players:3}  apart {apart:6.1%}  shared {shared:6.1%}  ratio {shared / apart:.2f}"
            )
    finally:
        sender.kill()


if __name__ == "__main__":
    main()
