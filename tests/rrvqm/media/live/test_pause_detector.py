"""A player whose whole process is stopped for a while, with video waiting to be decoded."""

import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

import pytest

from rrvqm.media import Player
from rrvqm.media.live.pause_detector import OwnLateness
from rrvqm.media.network.sockets import SIGNAL_LOST_S
from tests.rrvqm.media.checks import has_frames, is_lost, only_frames, play
from tests.support.video import UdpSender, encode_live, pictures

PAUSE_S = SIGNAL_LOST_S + 1


def play_across_a_pause(url):
    """Stops its own process. Returns whether the signal is then lost before 25 more frames,
    and by how much the frames' times have fallen behind the clock.
    """
    with Player(url) as player:
        before = play(player, has_frames(5))[-1]
        time.sleep(0.3)
        os.kill(os.getpid(), signal.SIGSTOP)
        items = play(player, lambda items: is_lost(items) or has_frames(25)(items))
    after = [before, *only_frames(items)][-1]
    return is_lost(items), (after.seen_s - before.seen_s) - (after.time_s - before.time_s)


def pause(url, meanwhile=lambda: None):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pid = pool.submit(os.getpid).result()
        outcome = pool.submit(play_across_a_pause, url)
        os.waitid(os.P_PID, pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        try:
            meanwhile()
            time.sleep(PAUSE_S)
        finally:
            os.kill(pid, signal.SIGCONT)
        return outcome.result()


def sender(fps=25, gop=25):
    return UdpSender(encode_live(pictures(40 * fps, 96, 64), fps, gop=gop), fps=fps)


@pytest.mark.realtime
@pytest.mark.parametrize(("fps", "gop"), [(25, 25), (10, 80)], ids=["usual", "slow to reopen"])
def test_a_pause_is_a_gap_and_is_not_blamed_on_the_sender(fps, gop):
    with sender(fps, gop) as sending:
        lost, missing_s = pause(sending.url)
    assert not lost
    # A source that closed the gap would make its receivers look damaged, and then late.
    assert abs(missing_s) < PAUSE_S / 2


@pytest.mark.realtime
def test_a_sender_that_stops_during_a_pause_is_lost():
    with ExitStack() as stack:
        lost, _ = pause(stack.enter_context(sender()).url, meanwhile=stack.close)
    assert lost


@pytest.mark.parametrize(("gain", "covered_s", "breaks"), [(0.5, 11, 0), (0, 2, 1)])
def test_frames_are_late_by_our_fault_while_they_catch_up(gain, covered_s, breaks):
    lateness, covered, stays = OwnLateness(), [], 0
    lateness.add_pause(6, now_s=0)
    for arrived_s in (number / 25 for number in range(500)):
        covered += [arrived_s] * lateness.covers(arrived_s)
        stays += lateness.stays_late(arrived_s, max(6 - gain * arrived_s, 0))
    assert covered_s - 0.1 < covered[-1] < covered_s + 1.5
    assert (stays, lateness.is_starved) == (breaks, False)


def test_short_pauses_add_up_only_while_no_frame_is_on_time():
    lateness = OwnLateness()
    for now_s in range(10):
        lateness.add_pause(0.6, now_s)
        assert not (lateness.is_starved or lateness.stays_late(now_s + 0.1, 0))
    lateness.add_pause(0.6, 10)
    lateness.add_pause(0.6, 10.7)
    assert lateness.is_starved
