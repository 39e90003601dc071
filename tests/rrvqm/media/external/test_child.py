import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from rrvqm.media.external.child import Child
from tests.support.servers import wait_until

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
