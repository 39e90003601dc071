"""Which of a transport stream's videos is the one to read, at the start and after each change."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from rrvqm.media.ts.tables import Video


@dataclass(frozen=True, slots=True)
class Candidates:
    """What is known of a stream's videos."""

    listed: Sequence[Video]
    programs: int
    is_complete: bool
    """Every programme's table has been read."""
    carried: Collection[int] | None = None
    """The PIDs on which video has come, once there has been time enough for all to show."""


class SeveralVideosError(Exception):
    """The options name none of these."""

    def __init__(self, videos: Sequence[Video]) -> None:
        self.videos = videos


class Selection:
    """Stays with the programme that it first chose, also when the input is opened again."""

    def __init__(self, pid: int | None, program: int | None) -> None:
        self._pid, self._program = pid, program
        self._chosen: Video | None = None
        self._siblings: set[int] = set()
        """The PIDs of the chosen programme's other videos."""
        self._other_programs: set[int | None] = set()
        self._is_multiplex = False
        self._was_named = False

    @property
    def unmet(self) -> str | None:
        """What the options asked for, if the only video was taken in its place."""
        return None if self._was_named else self._asked

    def choose(self, candidates: Candidates) -> Video | None:
        """None if it is too early to tell, or the programme has no video now.

        Raises `SeveralVideosError`, but only if nothing has ever been chosen.
        """
        named = None if self._was_named else self._named(candidates)
        video = named or (
            self._successor(self._chosen, candidates) if self._chosen else _only(candidates)
        )
        if video is not None:
            self._chosen, self._was_named = video, self._was_named or named is not None
            self._siblings = {v.pid for v in candidates.listed if v.program == video.program}
            self._siblings.discard(video.pid)
            self._other_programs = {v.program for v in candidates.listed} - {video.program}
            self._is_multiplex |= candidates.programs > 1 or bool(self._siblings)
        return video

    def advice(self, videos: Sequence[Video], labels: Mapping[int, str]) -> str:
        """What to tell the user after `SeveralVideosError`. `labels` are by PID."""
        problem = f"has no video {self._asked}" if self._asked else "has several videos"
        pids = ", ".join(dict.fromkeys(labels.get(v.pid, str(v.pid)) for v in videos))
        advice = f"{problem}; choose with --pid from {pids}"
        if len({video.program for video in videos}) > 1:
            programs = ", ".join(f"{v.program} (PID {v.pid})" for v in videos if v.program)
            advice += f", or with --program from {programs}"
        return advice

    @property
    def _asked(self) -> str | None:
        wishes = ("on PID", self._pid), ("in programme", self._program)
        return " ".join(f"{words} {n}" for words, n in wishes if n is not None) or None

    def _named(self, candidates: Candidates) -> Video | None:
        if self._asked is None:
            return None
        for video in *candidates.listed, *_unlisted(candidates):
            if self._pid in (None, video.pid) and self._program in (None, video.program):
                return video
        return None

    def _successor(self, chosen: Video, candidates: Candidates) -> Video | None:
        videos = candidates.listed if self._is_multiplex else _present(candidates)
        own = [v for v in videos if v.program == chosen.program and v.pid not in self._siblings]
        renumbered = [
            v for v in (*videos, *_unlisted(candidates)) if v.program not in self._other_programs
        ]
        same_pid = [v for v in own or renumbered if v.pid == chosen.pid]
        if own or (same_pid and _is_settled(candidates)):
            return (same_pid or own)[0]
        # Another programme of a multiplex is other content, even if it is the only one left.
        is_alone = not self._is_multiplex and _is_settled(candidates) and len(videos) == 1
        return videos[0] if is_alone else None


def _only(candidates: Candidates) -> Video | None:
    videos = _present(candidates)
    count = len({video.pid for video in videos})
    if count > 1 and candidates.carried is not None:
        raise SeveralVideosError(videos)
    return videos[0] if count == 1 and _is_settled(candidates) else None


def _is_settled(candidates: Candidates) -> bool:
    return candidates.is_complete or candidates.carried is not None


def _present(candidates: Candidates) -> Sequence[Video]:
    """A recording of one programme often keeps the tables of all, and sometimes has none."""
    if candidates.carried is None:
        return candidates.listed
    return [video for video in candidates.listed if video.pid in candidates.carried] or _unlisted(
        candidates
    )


def _unlisted(candidates: Candidates) -> list[Video]:
    listed = {video.pid for video in candidates.listed}
    return [Video(None, pid) for pid in sorted(candidates.carried or ()) if pid not in listed]
