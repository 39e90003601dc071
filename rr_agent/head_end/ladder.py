"""Keeping one destination running for each rendition of a ladder, as the ladder changes."""

import logging
import re
import threading
import time
from dataclasses import replace

from rr_agent.head_end.agent_thread import AgentThread
from rr_agent.head_end.supervisor import EntryThread, Supervisor
from rr_agent.settings import AgentSettings
from rrvqm.errors import InputError, SettingError
from rrvqm.media import Multiplexes, Rendition, renditions
from rrvqm.options import switch
from rrvqm.wire.fields import MAX_LABELS

log = logging.getLogger(__name__)

_MAX_RENDITIONS = 32
"""Each has a decoder, so a playlist must not be able to start any number. Real ones have fewer."""
_LIST_INTERVAL_S = 10.0
"""How often the master playlist is fetched. It is one small request among many for segments."""
_POLL_S = 0.2
"""How often the thread checks for a reload, and whether its destinations have ended."""
_SIZE_LABEL = "size"
_MAX_RECEIVER_CHARACTERS = 48
"""Leaves room for a rendition's suffix within the 64 characters of a name."""
_RENDITION_NAME = re.compile(r"(.+)-(\d+x\d+(-\d+)?|r\d+)")
"""A ladder's name, and then whatever `_destination_for` adds to it."""

LADDER = switch("ladder", "Watch every rendition of the input.")
"""A key of a head-end's file, which has no flag and no variable."""

_Destinations = dict[str, AgentSettings]


def as_ladder(settings: AgentSettings) -> AgentSettings:
    """Raises `SettingError` if the renditions' destinations could not be made from `settings`."""
    upstream = settings.upstream
    if len(settings.receiver or "") > _MAX_RECEIVER_CHARACTERS:
        problem = (
            f"the receiver of a ladder has at most {_MAX_RECEIVER_CHARACTERS} characters, "
            "since each rendition's size is added to it"
        )
    elif len({*settings.labels, _SIZE_LABEL}) > MAX_LABELS:
        problem = f"a ladder takes at most {MAX_LABELS - 1} labels, since {_SIZE_LABEL} is added"
    elif settings.input_options.rendition is not None:
        problem = "ladder watches every rendition, so it cannot go with rendition"
    elif upstream and ladder_of(upstream) == settings.receiver:
        problem = f"upstream {upstream} makes a loop: it is in this ladder"
    else:
        return replace(settings, is_ladder=True)
    raise SettingError(problem, setting=LADDER.key)


def ladder_of(name: str) -> str | None:
    """The name of the ladder that could give this one to a rendition's destination, if any."""
    match = _RENDITION_NAME.fullmatch(name)
    return match[1] if match else None


def _destination_for(base: AgentSettings, rendition: Rendition) -> AgentSettings:
    """Its name holds no URL or bit rate, so it outlasts a change of either."""
    if (suffix := rendition.options.rendition) is None:
        return base  # A media playlist has no renditions to tell apart.
    size = f"{rendition.width}x{rendition.height}" if rendition.height else "unknown"
    return replace(
        base,
        receiver=f"{base.receiver}-{'' if rendition.height else 'r'}{suffix}",
        input_options=rendition.options,
        labels={**base.labels, _SIZE_LABEL: size},
    )


class LadderThread(EntryThread):
    """Until the ladder has been listed, one destination with the entry's own name reports its loss.

    A rendition that leaves the ladder is a fault, so its destination runs on and reports a lost
    signal. Only a reload accepts that it is gone. The thread ends when all its destinations have.
    """

    def __init__(self, settings: AgentSettings, multiplexes: Multiplexes) -> None:
        super().__init__(settings.name)
        self._base = replace(settings, is_ladder=False)
        self._supervisor = Supervisor(lambda one: AgentThread(one, multiplexes))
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
        base = self._base
        try:
            found = renditions(base.input, base.input_options)
        except Exception as error:  # The destinations must not be left without their thread.
            cause = str(error) if isinstance(error, InputError) else type(error).__name__
            self._note(f"the renditions cannot be listed: {cause}; trying again")
        else:
            destinations = (_destination_for(base, rendition) for rendition in found)
            listed = {one.name: one for one in destinations}
            self._watched.pop(base.name, None)
            known = listed if is_reload else self._watched | listed
            self._watched = dict(list(known.items())[:_MAX_RENDITIONS])
            self._note(_problem(listed, self._watched))
        self._supervisor.apply(self._watched.values() or [base], is_reload)

    def _note(self, problem: str) -> None:
        if problem and problem != self._problem:
            log.warning("%s", problem)
        self._problem = problem


def _problem(listed: _Destinations, watched: _Destinations) -> str:
    if listed.keys() - watched.keys():
        return f"only {_MAX_RENDITIONS} renditions of a ladder are watched"
    gone = ", ".join(str(one.receiver) for name, one in watched.items() if name not in listed)
    return gone and f"the ladder no longer lists {gone}; if that is on purpose, reload"
