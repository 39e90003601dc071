"""Choosing which of a transport stream's videos to read, at the start and after each change."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from rrvqm.media.ts.tables import Video


@dataclass(frozen=True, slots=True)
class Candidates:
    """What is known so far about the videos in a stream."""

    listed: Sequence[Video]
    """The videos that the programme maps list."""
    programs: int
    is_complete: bool
    """True once the map of every programme has been read."""
    active_pids: Collection[int] | None = None
    """The PIDs that carry video. None until all of them have had time to appear."""


class SeveralVideosError(Exception):
    """The stream has several videos, and the options name none of them."""

    def __init__(self, videos: Sequence[Video]) -> None:
        self.videos = videos


class Selection:
    """Chooses a programme and stays with it, even when the input is reopened."""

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
        """What the options asked for, in words, if the stream's only video was taken instead."""
        return None if self._was_named else self._asked

    def chosen_program(self) -> int | None:
        return self._chosen.program if self._chosen else None

    def choose(self, candidates: Candidates) -> Video | None:
        """The video to read, or None if it is too early to tell or the programme has no video now.

        Raises `SeveralVideosError`, but only if no video has ever been chosen.
        """
        named = None if self._was_named else self._named_video(candidates)
        video = named or (
            self._successor(self._chosen, candidates) if self._chosen else _only_video(candidates)
        )
        if video is not None:
            self._chosen, self._was_named = video, self._was_named or named is not None
            self._siblings = {v.pid for v in candidates.listed if v.program == video.program}
            self._siblings.discard(video.pid)
            self._other_programs = {v.program for v in candidates.listed} - {video.program}
            self._is_multiplex |= candidates.programs > 1 or bool(self._siblings)
        return video

    def advice(self, videos: Sequence[Video], labels: Mapping[int, str]) -> str:
        """What to tell the user after `SeveralVideosError`. `labels` describes each PID's video."""
        problem = f"has no video {self._asked}" if self._asked else "has several videos"
        pids = ", ".join(dict.fromkeys(labels.get(v.pid, str(v.pid)) for v in videos))
        advice = f"{problem}; choose with --pid from {pids}"
        if len({video.program for video in videos}) > 1:
            programs = ", ".join(f"{v.program} (PID {v.pid})" for v in videos if v.program)
            advice += f", or with --program from {programs}"
        return advice

    @property
    def _asked(self) -> str | None:
        requests = ("on PID", self._pid), ("in programme", self._program)
        return " ".join(f"{words} {n}" for words, n in requests if n is not None) or None

    def _named_video(self, candidates: Candidates) -> Video | None:
        if self._asked is None:
            return None
        for video in *candidates.listed, *_unlisted_videos(candidates):
            if self._pid in (None, video.pid) and self._program in (None, video.program):
                return video
        return None

    def _successor(self, chosen: Video, candidates: Candidates) -> Video | None:
        """The video that continues `chosen`, whose PID or programme number may have changed."""
        videos = candidates.listed if self._is_multiplex else _present_videos(candidates)
        own = [v for v in videos if v.program == chosen.program and v.pid not in self._siblings]
        renumbered = [
            v
            for v in (*videos, *_unlisted_videos(candidates))
            if v.program not in self._other_programs
        ]
        same_pid = [v for v in own or renumbered if v.pid == chosen.pid]
        if own or (same_pid and _is_settled(candidates)):
            return (same_pid or own)[0]
        # Another programme of a multiplex is other content, even if it is the only one left.
        is_alone = not self._is_multiplex and _is_settled(candidates) and len(videos) == 1
        return videos[0] if is_alone else None


def _only_video(candidates: Candidates) -> Video | None:
    videos = _present_videos(candidates)
    count = len({video.pid for video in videos})
    if count > 1 and candidates.active_pids is not None:
        raise SeveralVideosError(videos)
    return videos[0] if count == 1 and _is_settled(candidates) else None


def _is_settled(candidates: Candidates) -> bool:
    return candidates.is_complete or candidates.active_pids is not None


def _present_videos(candidates: Candidates) -> Sequence[Video]:
    """The videos that the stream really carries.

    A recording of one programme often keeps the tables of all, and sometimes has no tables.
    """
    if candidates.active_pids is None:
        return candidates.listed
    return [
        video for video in candidates.listed if video.pid in candidates.active_pids
    ] or _unlisted_videos(candidates)


def _unlisted_videos(candidates: Candidates) -> list[Video]:
    listed = {video.pid for video in candidates.listed}
    return [Video(None, pid) for pid in sorted(candidates.active_pids or ()) if pid not in listed]
