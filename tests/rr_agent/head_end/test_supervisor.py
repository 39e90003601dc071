import threading
from typing import NamedTuple

import pytest

from rr_agent.head_end.supervisor import EntryThread, Supervisor
from tests.support.servers import wait_until

pytestmark = pytest.mark.realtime


class Entry(NamedTuple):
    name: str
    version: int = 1
    identity: str = "server"


class Recorded(EntryThread):
    """Runs until it is stopped and `may_end` is set. An entry of version 0 fails at once."""

    def __init__(self, entry, history, may_end):
        super().__init__(entry.name)
        self._entry, self._history, self._may_end = entry, history, may_end
        self._stopped = threading.Event()

    @property
    def has_failed(self):
        return self._entry.version == 0

    def stop(self, hands_over=False):
        self._farewell = "hand over" if hands_over else "end"
        self._stopped.set()

    def _run(self):
        self._history.append("start {}{}".format(*self._entry))
        if not self.has_failed:
            self._stopped.wait()
            self._may_end.wait()
            self._history.append("{} {}{}".format(self._farewell, *self._entry))


@pytest.fixture
def parts():
    history, may_end = [], threading.Event()
    supervisor = Supervisor(lambda entry: Recorded(entry, history, may_end))
    yield supervisor, history, may_end
    may_end.set()
    supervisor.stop()
    wait_until(lambda: not supervisor.running_names)


def test_only_what_differs_is_touched_and_a_name_is_never_used_twice_at_once(parts):
    supervisor, history, may_end = parts
    supervisor.apply([Entry("same"), Entry("changed"), Entry("back")])
    wait_until(lambda: len(history) == 3)
    history.clear()

    supervisor.apply([Entry("same"), Entry("changed", 2)])
    supervisor.apply([Entry("same"), Entry("changed", 2), Entry("back"), Entry("new")])
    wait_until(lambda: history)
    assert history == ["start new1"]

    may_end.set()
    wait_until(lambda: len(history) == 5)
    assert [line for line in history if "changed" in line] == [
        "hand over changed1",
        "start changed2",
    ]
    assert [line for line in history if "back" in line] == ["end back1", "start back1"]


def test_an_entry_that_moves_to_another_server_stops_on_purpose_at_the_first(parts):
    supervisor, history, may_end = parts
    may_end.set()
    supervisor.apply([Entry("moved")])
    supervisor.apply([Entry("moved", 2, "other server")])
    wait_until(lambda: len(history) == 3)
    assert history == ["start moved1", "end moved1", "start moved2"]


def test_only_a_reload_starts_a_failed_entry_again(parts):
    supervisor, history, _ = parts
    for is_reload, starts in (False, 1), (False, 1), (True, 2):
        supervisor.apply([Entry("refused", 0)], is_reload)
        wait_until(lambda: not supervisor.running_names)
        assert len(history) == starts
    assert supervisor.has_failed


def test_nothing_starts_after_a_stop(parts):
    supervisor, _, _ = parts
    supervisor.stop()
    supervisor.apply([Entry("late")])

    assert supervisor.running_names == []
