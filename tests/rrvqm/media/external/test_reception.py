"""SRT and RIST, from the ffmpeg command as the sender on loopback."""

import contextlib
import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from rrvqm.errors import InputError
from rrvqm.media import InputOptions, Multiplexes, Player, Recording
from rrvqm.media.external import reception
from rrvqm.media.external.protocols import find_ffmpeg
from rrvqm.media.external.reception import Child
from tests.rrvqm.media.checks import assert_unbroken, has_frames, numbers_in, only_frames, play
from tests.rrvqm.media.senders import FPS
from tests.support.servers import wait_until
from tests.support.transport import (
    by_frame,
    encode_ts,
    frames_of,
    multiplex,
    pid_of,
    split,
    starts_frame,
)
from tests.support.video import UdpSender, free_udp_port

pytestmark = pytest.mark.realtime

PHRASE = "-i$(x)'@#;secret"


@pytest.fixture
def ffmpeg():
    try:
        find_ffmpeg("rist", "the test")
        return find_ffmpeg("srt", "the test").path
    except InputError as error:
        pytest.skip(str(error))


@pytest.fixture
def sending(ffmpeg):
    """Sends the datagrams unchanged, in real time."""

    @contextlib.contextmanager
    def send(coded, url):
        port = free_udp_port()
        reading = f"-v quiet -probesize 32 -f data -raw_packet_size 1316 -i udp://127.0.0.1:{port}"
        command = [ffmpeg, *reading.split(), "-map", "0", "-c", "copy", "-f", "data", url]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as sender:
            try:
                with UdpSender(coded, port, fps=FPS):
                    yield
            finally:
                sender.kill()

    return send


def receivers():
    """The command lines of the ffmpeg processes that this process runs through a shell, by PID."""
    table = subprocess.check_output(["ps", "-Aww", "-o", "pid=,ppid=,args="], text=True)
    rows = [line.split(maxsplit=2) for line in table.splitlines()]
    shells = {pid for pid, parent, *_ in rows if int(parent) == os.getpid()}
    return {int(pid): args for pid, parent, args in rows if parent in shells and "ffmpeg" in args}


def test_a_caller_gives_each_programme_its_own_loss(tmp_path, programme, sending, caplog):
    streams = {1: encode_ts(programme, FPS), 2: encode_ts(programme, FPS, pid=0x200)}
    packets = split(multiplex(streams))
    lost = [n for n, p in enumerate(packets) if pid_of(p) == 0x200 and not starts_frame(p)][::10]
    coded = by_frame(b"".join(packet for n, packet in enumerate(packets) if n not in lost))
    url, shared = f"srt://127.0.0.1:{free_udp_port()}?passphrase={PHRASE}", Multiplexes()
    with (
        sending(coded * 3, f"{url}&mode=listener"),
        Player(url, InputOptions(program=1), multiplexes=shared) as whole,
        Player(url, InputOptions(program=2), multiplexes=shared) as damaged,
    ):
        frames = only_frames(play(whole, has_frames(20)))
        play(damaged, has_frames(20))
        [command] = receivers().values()
    assert_unbroken(frames, [frame.picture for frame in frames_of(tmp_path, streams[1])])
    assert whole.stats().corrupt_packets == 0 < damaged.stats().corrupt_packets
    assert "secret" not in f"{command} {caplog.text} {whole.name} {whole.stats()}"
    wait_until(lambda: not receivers())


def test_a_listener_that_hangs_is_restarted(coded, decoded, sending, monkeypatch):
    monkeypatch.setattr(reception, "_SILENCE_TIMEOUT_S", 0.5)
    url = f"srt://127.0.0.1:{free_udp_port()}"
    with Player(f"{url}?mode=listener") as player:
        with sending(coded, url):
            play(player, has_frames(5))
            [hung] = receivers()
            os.kill(hung, signal.SIGSTOP)
        play(player, lambda _: hung not in receivers())
        with sending(coded[250:], url):
            resumed = play(player, lambda items: getattr(items[-1], "after_break", False))
    assert numbers_in(decoded, resumed[-1:])[0] >= 250


def test_a_wrong_passphrase_is_named_and_not_shown(coded, sending):
    url = f"srt://127.0.0.1:{free_udp_port()}?passphrase="
    with sending(coded * 3, f"{url}{PHRASE}&mode=listener"), Player(f"{url}another-one") as player:
        expected = ("its passphrase is not the sender's; trying again",)
        play(player, lambda _: player.stats().warnings == expected)


def test_rist(coded, decoded, sending):
    place = f"127.0.0.1:{free_udp_port()}?secret=between-us&aes-type=128"
    with Player(f"rist://@{place}") as player, sending(coded, f"rist://{place}"):
        assert_unbroken(only_frames(play(player, has_frames(20))), decoded)
    wait_until(lambda: not receivers())


def test_a_recording_cannot_be_srt(ffmpeg):
    with pytest.raises(InputError, match="is a live stream"):
        Recording(f"srt://127.0.0.1:{free_udp_port()}")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes a shell script the only ffmpeg on PATH."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def write(script):
        (tmp_path / "ffmpeg").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "ffmpeg").chmod(0o755)

    return write


@pytest.mark.parametrize(
    ("script", "problem"),
    [
        (None, "no ffmpeg on PATH"),
        ("echo Input: srtp Output: srt", "built without"),
        ("exit 1", "not run"),
    ],
)
def test_without_a_suitable_ffmpeg_it_says_what_to_install(install, script, problem):
    if script:
        install(script)
    with pytest.raises(InputError, match=f"{problem}.*install an FFmpeg that has libsrt"):
        Player("srt://127.0.0.1:9")


def test_what_a_failing_ffmpeg_says_is_shown_without_secrets(install):
    install('[ "$1" = -protocols ] && echo srt || echo "[srt @ 0x5a] bad key between-us-two" >&2')
    with Player("srt://127.0.0.1:9?passphrase=between-us-two") as player:
        play(player, lambda _: player.stats().warnings)
    assert player.stats().warnings == ("ffmpeg has ended (bad key ***); trying again",)


@pytest.mark.parametrize(
    ("settings", "problem"),
    [("passphrase=short", "10 to 79"), ("mode=server", "its mode"), ("a=b\nfile:c", "control")],
)
def test_a_url_that_cannot_work_is_refused_at_once(settings, problem):
    with pytest.raises(InputError, match=problem) as caught:
        Player(f"srt://127.0.0.1:9?{settings}")
    assert settings not in str(caught.value)


STUBBORN = ["/bin/sh", "-c", "trap '' TERM; echo $$ $PPID; exec sleep 60"]


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True).stdout
    return state.strip()[:1] not in (b"", b"Z")


def output_of(child):
    return b"".join(iter(lambda: child.read(1), None))


def test_arguments_stay_text_and_the_log_is_bounded():
    code = (
        "import sys; print(sys.argv[1]); print('secret' * 9000, 'last', sep='\\n', file=sys.stderr)"
    )
    with closing(Child([sys.executable, "-c", code, "$(id); `id` *"])) as child:
        assert output_of(child) == b"$(id); `id` *\n"
        assert child.log == "last"


@pytest.mark.parametrize("harm", [None, "stop the program", "kill the shell"])
def test_closing_ends_a_program_that_ignores_sigterm(harm):
    with closing(Child(STUBBORN)) as child:
        program, shell = map(int, child.read(20).split())
        if harm == "stop the program":
            os.kill(program, signal.SIGSTOP)
        elif harm:
            os.kill(shell, signal.SIGKILL)
    wait_until(lambda: not is_running(program))


def test_it_does_not_outlive_a_killed_parent():
    code = (
        f"from {Child.__module__} import Child; child = Child({STUBBORN}); "
        "print(child.read(20).decode(), flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        pids = [int(pid) for pid in parent.stdout.readline().split()]
        assert [is_running(pid) for pid in pids] == [True, True]
        parent.kill()
    wait_until(lambda: not any(map(is_running, pids)))
