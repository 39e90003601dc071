"""Choosing one of a programme's audio tracks, by language or PID, and the packets of that track."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import av
from av.audio.codeccontext import AudioCodecContext
from av.container import InputContainer
from av.stream import Discard, Disposition

from rrvqm.media.diagnostics import Diagnostics

_SUPPLEMENTARY = (
    Disposition.visual_impaired
    | Disposition.descriptions
    | Disposition.hearing_impaired
    | Disposition.comment
    | Disposition.clean_effects
    | Disposition.dependent
)

AUTO, OFF = "auto", "off"
_LANGUAGE = re.compile(r"[a-z]{2,3}(-[a-z0-9]{2,8})*")
_MAX_PID = 0x1FFF
_SAME_LANGUAGES = (
    "ar ara, bg bul, ca cat, cs ces cze, cy cym wel, da dan, de deu ger, el ell gre, en eng, "
    "es spa, et est, eu eus baq, fa fas per, fi fin, fr fra fre, ga gle, gd gla, he heb, hi hin, "
    "hr hrv, hu hun, id ind, is isl ice, it ita, ja jpn, ko kor, lt lit, lv lav, ms msa may, "
    "nl nld dut, no nor, pl pol, pt por, ro ron rum, ru rus, sk slk slo, sl slv, sq sqi alb, "
    "sr srp, sv swe, th tha, tr tur, uk ukr, vi vie, zh zho chi"
)
"""HLS names a language with two letters, and broadcasts with three, of which some have two sets."""
_SHORT_CODES = {code: same[:2] for same in _SAME_LANGUAGES.split(", ") for code in same.split()}
_DESCRIPTION_LANGUAGES = "nar", "qad"
"""Some broadcasters mark audio description only by one of these in place of a language."""


@dataclass(frozen=True, slots=True)
class Listing:
    """An audio track, as its container or playlist lists it."""

    language: str = ""
    pid: int | None = None
    is_supplementary: bool = False
    """It is flagged as audio description, commentary or the like, which a viewer has to ask for."""
    is_decodable: bool = True

    @property
    def is_main(self) -> bool:
        return not self.is_supplementary and self.language not in _DESCRIPTION_LANGUAGES

    def __str__(self) -> str:
        parts = self.language, "" if self.pid is None else f"PID {self.pid}"
        return " on ".join(filter(None, parts))


def parse_choice(text: str | int) -> str | int | None:
    """`AUTO`, `OFF`, a language in lower case, or a PID. None if the text is none of those."""
    text = str(text).strip().lower()
    if re.fullmatch(r"[0-9]{1,4}|0x[0-9a-f]{1,4}", text):
        pid = int(text, 16 if text.startswith("0x") else 10)
        return pid if pid <= _MAX_PID else None
    return text if text == AUTO or _LANGUAGE.fullmatch(text) else None


class SoundChoice:
    """Chooses among the tracks of one input, each time that they are listed."""

    def __init__(self, wanted: str | int, diagnostics: Diagnostics) -> None:
        self._wanted, self._diagnostics = wanted, diagnostics
        self._was_found = False

    def choose(self, listed: Sequence[Listing]) -> int | None:
        """The index of the track to read, if any.

        Of the tracks that fit, it is the first main one, and preferably one that can be decoded.
        An only main track is read whatever was asked for, so that one option can serve both inputs
        of `compare`. That does not hold once the wanted track has been seen, since it is then lost.
        """
        if self._wanted == OFF or not listed:
            return None
        main = [one for one in listed if one.is_main] or listed
        fitting = [one for one in listed if self._is_wanted(one)]
        # Description is in the language of its programme, though only it may say which that is.
        if isinstance(self._wanted, str) and any(one.is_supplementary for one in fitting):
            fitting += [one for one in main if not one.language]
        if fitting:
            self._was_found = True
            self._diagnostics.clear_warning("audio choice")
            return listed.index(max(fitting, key=lambda one: (one.is_main, one.is_decodable)))
        asked = f"on PID {self._wanted}" if isinstance(self._wanted, int) else f"in {self._wanted}"
        if len(main) == 1 and not self._was_found:
            if self._diagnostics.is_live:
                text = f"has no audio {asked}; its only track is read"
                self._diagnostics.warn("audio choice", text)
            return listed.index(main[0])
        names = ", ".join(str(one) or "an unnamed track" for one in listed)
        self._diagnostics.warn("audio choice", f"has no audio {asked}; --audio can choose {names}")
        return None

    def _is_wanted(self, one: Listing) -> bool:
        if isinstance(self._wanted, int):
            return one.pid == self._wanted
        (language, *variety), (own, *own_variety) = (
            tag.lower().split("-") for tag in (self._wanted, one.language)
        )
        is_same = _SHORT_CODES.get(language, language) == _SHORT_CODES.get(own, own)
        is_other_variety = variety and own_variety and variety != own_variety
        return self._wanted == AUTO or (is_same and not is_other_variety)


@dataclass(frozen=True, slots=True, eq=False)
class SoundTrack:
    codec: AudioCodecContext | None
    """None if FFmpeg has no decoder for it."""
    listing: Listing
    parser: AudioCodecContext | None = None
    """Splits the packets, if they hold any number of frames. It is apart from `codec` because a
    parser may change its context to a sister codec, which then cannot be opened."""
    name: str = "an unknown codec"
    """What to call it if there is no `codec`."""


@dataclass(frozen=True, slots=True)
class SoundPacket:
    track: SoundTrack
    packet: "av.Packet[Any]"
    stamp_s: float | None
    """The timestamp of its first sample, on the same clock as the video's timestamps."""

    @classmethod
    def demuxed(cls, track: SoundTrack, packet: "av.Packet[Any]") -> "SoundPacket":
        ticks, tick_s = packet.pts, packet.time_base
        return cls(track, packet, ticks * float(tick_s) if ticks is not None and tick_s else None)


def choose_sound(container: InputContainer, choice: SoundChoice) -> tuple[int, SoundTrack] | None:
    """The index of the audio stream to read, and its track. The demuxer then keeps its packets."""
    streams = sorted(container.streams.audio, key=lambda s: not s.disposition & Disposition.default)
    has_pids = container.format.name in ("mpegts", "rtp")
    listed = [
        Listing(
            language_tag(stream.language),
            stream.id if has_pids else None,
            is_supplementary=bool(stream.disposition & _SUPPLEMENTARY),
            is_decodable=stream.codec_context is not None,
        )
        for stream in streams
    ]
    if (chosen := choice.choose(listed)) is None:
        return None
    stream = streams[chosen]
    stream.discard = Discard.default
    return stream.index, SoundTrack(stream.codec_context, listed[chosen])


def language_tag(text: str | None) -> str:
    """A stream's language if it is a usable tag, and otherwise empty."""
    tag = (text or "").strip().lower()
    return tag if _LANGUAGE.fullmatch(tag) and tag != "und" else ""
