"""Keeping one destination running for each rendition of a ladder, as the ladder changes."""

import logging
import threading
import time

from rr_agent.head_end.agent_thread import AgentThread
from rr_agent.head_end.ladder import LadderSettings
from rr_agent.head_end.supervisor import EntryThread, Supervisor
from rr_agent.settings import DestinationSettings
from rrvqm.errors import InputError
from rrvqm.media import Multiplexes, renditions

log = logging.getLogger(__name__)

MAX_RENDITIONS = 32
"""Each has a decoder, so a playlist must not be able to start any number. Real ladders have less.
"""
_LIST_INTERVAL_S = 10.0
"""How often the master playlist is fetched. It is one small request among many for segments."""
_POLL_S = 0.2
"""How often the thread checks for a reload, and whether its destinations have ended."""

_Destinations = dict[str, DestinationSettings]


class LadderThread(EntryThread):
    """Until the ladder has been listed, one destination with the entry's own name reports its loss.

    A rendition that leaves the ladder is a fault, so its destination runs on and reports a lost
    signal. Only a reload accepts that it is gone. The thread ends when all its destinations have.
    """

    def __init__(self, settings: LadderSettings, multiplexes: Multiplexes) -> None:
        super().__init__(settings.name)
        self._settings = settings
        self._supervisor = Supervisor[DestinationSettings](
            lambda one: AgentThread(one, multiplexes)
        )
        self._watched: _Destinations = {}
        self._problem = ""
        """What was wrong with the ladder when it was last fetched."""
        self._stopping, self._reloading = threading.Event(), threading.Event()

    @property
    def is_alive(self) -> bool:
        # A fetch of the playlist cannot be interrupted, and is not worth waiting for.
        return bool(self._supervisor.running_names) if self._stopping.is_set() else super().is_alive

    @property
    def has_failed(self) -> bool:
        return self._supervisor.has_failed

    def stop(self, hands_over: bool = False) -> None:
        self._stopping.set()
        self._supervisor.stop(hands_over)

    def reload(self) -> None:
        self._reloading.set()

    def _run(self) -> None:
        due_s = 0.0
        while True:
            is_reload = self._reloading.is_set()
            if (is_reload or time.monotonic() >= due_s) and not self._stopping.is_set():
                self._reloading.clear()
                self._update(is_reload)
                due_s = time.monotonic() + _LIST_INTERVAL_S
            if not self._supervisor.running_names:
                return
            time.sleep(_POLL_S)

    def _update(self, is_reload: bool) -> None:
        base = self._settings.base
        try:
            found = renditions(base.input.video, base.input.options)
        except Exception as error:  # The destinations must not be left without their thread.
            cause = str(error) if isinstance(error, InputError) else type(error).__name__
            self._note(f"the renditions cannot be listed: {cause}; trying again")
        else:
            listed = {one.name: one for one in map(self._settings.destination_for, found)}
            self._watched.pop(base.name, None)
            known = listed if is_reload else self._watched | listed
            self._watched = dict(list(known.items())[:MAX_RENDITIONS])
            self._note(_problem(listed, self._watched))
        self._supervisor.apply(self._watched.values() or [base], is_reload)

    def _note(self, problem: str) -> None:
        if problem and problem != self._problem:
            log.warning("%s", problem)
        self._problem = problem


def _problem(listed: _Destinations, watched: _Destinations) -> str:
    if listed.keys() - watched.keys():
        return f"only {MAX_RENDITIONS} renditions of a ladder are watched"
    gone = ", ".join(one.receiver for name, one in watched.items() if name not in listed)
    return gone and f"the ladder no longer lists {gone}; if that is on purpose, reload"
