"""Running one agent of a head-end, whatever happens to its input."""

import gc
import logging
import threading
from contextlib import closing

from rr_agent.agent import Agent
from rr_agent.head_end.retrying_player import RetryingPlayer
from rr_agent.head_end.supervisor import EntryThread
from rr_agent.settings import AgentSettings
from rrvqm.errors import LinkError
from rrvqm.media import Multiplexes

log = logging.getLogger(__name__)


class AgentThread(EntryThread):
    """Ends when it is stopped, when its file ends, or when the server refuses it for good.

    After any other failure it begins a new run, which reports a lost signal until there is video.
    A failed run ends as a handover or not at all, so the server never takes it for a stop.
    """

    def __init__(self, settings: AgentSettings, multiplexes: Multiplexes) -> None:
        super().__init__(settings.name)
        self._settings = settings
        self._player = RetryingPlayer(settings.input, multiplexes)
        self._lock = threading.Lock()
        self._agent: Agent | None = None
        self._is_stopping = self._hands_over = self._has_failed = False

    @property
    def has_failed(self) -> bool:
        return self._has_failed

    def stop(self, hands_over: bool = False) -> None:
        with self._lock:
            self._is_stopping, self._hands_over = True, hands_over
            if self._agent is not None:
                self._agent.stop(hands_over)

    def _run(self) -> None:
        if self._is_stopping:
            return
        try:
            while not self._run_to_end(self._make_agent()):
                self._free_agent()
        except Exception as error:
            self._has_failed = True
            trace = None if isinstance(error, LinkError) else error
            log.error("%s; it stays stopped until the next reload", error, exc_info=trace)
        else:
            log.info("stopped" if self._is_stopping else "its input has ended")
        finally:
            self._free_agent()

    def _make_agent(self) -> Agent:
        """It is made even after a stop, since only an agent can tell the server of that."""
        with self._lock:
            self._agent = self._settings.make_agent(self._player)
            if self._is_stopping:
                self._agent.stop(self._hands_over)
            return self._agent

    def _free_agent(self) -> None:
        with self._lock:
            self._agent = None
        # Its decoder and its socket are in reference cycles, which might otherwise last for hours.
        gc.collect()

    def _run_to_end(self, agent: Agent) -> bool:
        """Returns False if the run failed, and another may succeed. Raises `LinkError`."""
        try:
            with closing(self._player):
                agent.run()
        except LinkError:
            raise
        except Exception as error:
            self._player.note_failure(error)
            return False
        return True
