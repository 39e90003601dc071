"""Pairs the slices of two recordings that show the same frames."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import zip_longest
from typing import TYPE_CHECKING, Protocol, Self, TypeVar

from msgspec import structs

from rrvqm.alignment.calibration import pinned_names
from rrvqm.errors import AlignmentError, InputError, SettingError
from rrvqm.extraction.formats import format_of, picture_for
from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME
from rrvqm.extraction.slicer import SliceFrames, Slicer, too_short
from rrvqm.geometry import VideoFormat
from rrvqm.media import Extent
from rrvqm.model.blocks import ignore_problem
from rrvqm.model.grid import (
    default_valid_region,
    scored_format,
    scored_region,
    slice_frames,
)
from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.loopback import MAX_DELAY_S, Feeds, PairedSlice
from rrvqm.offline.sound import OverallSound, UnalignedSound
from rrvqm.offline.workers import Workers
from rrvqm.picture import Frame
from rrvqm.schema import Calibration, Event
from rrvqm.session.cause import LossTracker
from rrvqm.wire.messages import FrameMapping, InputStats, Pins

log = logging.getLogger(__name__)
_T = TypeVar("_T")
_MAX_SKEW_FRAMES = 0.9
"""Without calibration, timestamps this far apart earn a warning, since a frame must be missing."""
_GAIN_STEPS = 10
"""Gains that round to the same tenth count as one calibration, since the gain drifts a little."""


class Video(Protocol):
    """A `Recording`, or a `DecodedVideoReader`."""

    name: str
    """For messages."""
    frame_count: int | None
    """An estimate, for showing progress."""

    @property
    def rate_assumed(self) -> bool:
        """True if the frame rate is a guess, so that the other video's should be used."""

    def frames(self, again: bool = False, sound: bool = True) -> Iterator[Frame]:
        """Starts at the first frame. `again` says that another pass will follow this one.

        Without `sound`, the frames need not carry any.
        """

    def stats(self) -> InputStats:
        """The counts of the latest pass, and any warnings."""

    def extent(self) -> Extent:
        """Ends the latest pass, and returns the length of the whole video."""


if TYPE_CHECKING:
    from rrvqm.offline.loopback import Traffic
    from rrvqm.offline.survey import Survey


class Pairing:
    """Reads two videos, and pairs each slice of one with the same frames of the other.

    Without `calibrate`, frames are paired in order. `on_progress` gets the stage and the number of
    frames read. With `read_ahead` and several `threads`, each video is decoded on its own thread.
    `format` is the reference's, at its scored size. Each video is scaled straight to it.

    Raises `SettingError` for pins that do not fit the videos. Raises `InputError` or
    `AlignmentError`, at once or while the slices are read.
    """

    def __init__(
        self,
        reference: Video,
        processed: Video,
        calibrate: bool,
        pins: Pins | None = None,
        threads: int = 1,
        on_progress: Callable[[str, int], None] = lambda stage, frames: None,
        read_ahead: bool = True,
        max_height: int | None = None,
    ) -> None:
        self.workers = Workers(threads, read_ahead)
        self.events: list[Event] = []
        self.source_events: list[Event] = []
        self.traffic: tuple[Traffic, Traffic] | None = None
        self.survey: Survey | None = None
        self.loss = LossTracker()
        """It follows the processed video's corrupt packets, through the pass that scores."""
        self.sound = OverallSound()
        self.overlap = 0
        """How many slices the two videos have in common, once all have been read."""
        self.videos = reference, processed
        self._calibrate, self._pins, self._on_progress = calibrate, pins or Pins(), on_progress
        self.ignored = self._pins.ignore or ()
        self._stack = ExitStack()
        self._stack.callback(self.workers.close)
        self._reading = self._stack.enter_context(ExitStack())
        self._calibrations: dict[tuple[object, ...], Calibration] = {}
        self._uses: Counter[tuple[object, ...]] = Counter()
        self._read = 0
        firsts = [next(recording.frames(again=True, sound=False)) for recording in self.videos]
        self._rates = _borrowed_rates(self.videos, firsts)
        own = format_of(replace(firsts[0], fps=self._rates[0] or firsts[0].fps))
        self.reference_size = own.width, own.height
        self.format = scored_format(own, max_height)
        try:
            scored_region(self.format.width, self.format.height)
        except InputError as error:
            raise InputError(f"{reference.name}: {error}") from None
        _check_pins(self._pins, self.format, format_of(firsts[1]))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def calibration(self) -> Calibration:
        """The calibration under which most slices were paired."""
        return self.calibration_without([])

    def calibration_without(self, mappings: list[FrameMapping]) -> Calibration:
        """The same, leaving out one slice for each of `mappings`. Some slice must be left."""
        uses = self._uses - Counter(map(_calibration_key, mappings))
        return self._calibrations[uses.most_common(1)[0][0]]

    def slices(
        self, keep: Callable[[SliceFrames], _T], on_retraction: Callable[[int], None]
    ) -> Iterator[PairedSlice[_T]]:
        """Yields the slices in the processed video's order.

        `keep` runs on a worker for each of the reference's slices. When a lock proves wrong,
        `on_retraction` is given the first frame that it misaligned.
        """
        for paired in (
            self._aligned(keep, on_retraction) if self._calibrate else self._in_order(keep)
        ):
            key, found = _calibration_key(paired.processed.mapping), paired.calibration
            self._uses[key] += 1
            if key in self._calibrations and not self._calibrations[key].uncertain:
                found = _certain(found)
            if (mapping := paired.processed.mapping).rate != self.format.rate:
                # The delay of film that is sped up drifts, so it is given at the processed start.
                frames = (HALF_FRAME - mapping.anchor) / ONE_FRAME
                found = structs.replace(found, delay_s=round(frames / float(self.format.fps), 3))
            self._calibrations[key] = found
            yield paired
        if not self._uses:
            raise self._nothing_paired()

    def extents(self) -> tuple[Extent, Extent]:
        """The lengths of the two videos, at the rates they were paired at. Call after `slices`."""
        self._reading.close()
        reference, processed = (
            _at_rate(recording.extent(), fps if self._calibrate else self.format.fps)
            for recording, fps in zip(self.videos, self._rates, strict=True)
        )
        return reference, processed

    def _frames(self, stack: ExitStack, again: bool) -> Feeds:
        """Starts a pass over both videos. Only the last pass measures their sound."""
        passes = (video.frames(again, sound=not again) for video in self.videos)
        reference, processed = (
            stack.enter_context(closing(self.workers.ahead(_retimed(frames, fps))))
            for frames, fps in zip(passes, self._rates, strict=True)
        )
        self._read = 0
        return Feeds(reference, self._counted(processed, again), self.videos[1].stats)

    def _counted(self, frames: Iterator[Frame], again: bool) -> Iterator[Frame]:
        for frame in frames:
            if not again:
                in_order_s = self._read / float(self.format.fps)
                seen_s = frame.time_s if self._calibrate else in_order_s
                self.loss.observe(frame.corrupt_packets, seen_s)
            self._read += 1
            yield frame

    def _in_order(self, keep: Callable[[SliceFrames], _T]) -> Iterator[PairedSlice[_T]]:
        video, fps = self.format, self.format.fps
        mapping = FrameMapping(0, 0, HALF_FRAME, video.rate)
        slicers = Slicer(slice_frames(fps)), Slicer(slice_frames(fps))
        valid = default_valid_region(video.width, video.height)
        calibration = Calibration(
            0.0,
            0,
            0,
            1.0,
            0.0,
            reframed=False,
            uncertain=False,
            delay_ambiguous=False,
            valid_region=valid,
            pinned=pinned_names(self._pins),
            ignored=self.ignored,
        )
        feeds, in_step = self._frames(self._reading, again=False), True
        sound = UnalignedSound()
        sound.watch.on_window = self.sound.add
        for number, pair in enumerate(zip_longest(feeds.reference, feeds.processed)):
            if pair[0] is None or pair[1] is None:
                shorter = self.videos[pair[0] is not None]
                log.warning("%s ends first: only %d frames are compared", shorter.name, number)
                break
            sound.push(pair[0], pair[1])
            if in_step and abs(pair[1].time_s - pair[0].time_s) > _MAX_SKEW_FRAMES / float(fps):
                in_step = False
                log.warning(
                    "from frame %d the timestamps differ, and frames are paired in order all the "
                    "same; --calibration auto would retime them",
                    number,
                )
            timed = Frame(pair[0].picture, number / float(fps), fps)
            reference_slices, processed_slices = (
                slicer.push(number, picture_for(frame, video), timed, mapping)
                for slicer, frame in zip(slicers, pair, strict=True)
            )
            for reference, processed in zip(reference_slices, processed_slices, strict=True):
                self.overlap += 1
                self._on_progress("scoring", number + 1)
                kept = self.workers.submit(partial(keep, reference))
                audio = sound.watch.audio
                yield PairedSlice(kept.result, processed, timed.time_s, None, calibration, audio)
        self.events, self.source_events = sound.finish()

    def _aligned(
        self, keep: Callable[[SliceFrames], _T], on_retraction: Callable[[int], None]
    ) -> Iterator[PairedSlice[_T]]:
        # Importing these takes a tenth of the start-up, so it is left until they are needed.
        from rrvqm.offline.aligned_pass import AlignedPass
        from rrvqm.offline.survey import survey

        def progress(stage: str) -> Callable[[], None]:
            return lambda: self._on_progress(stage, self._read)

        def keep_soon(frames: SliceFrames) -> Future[_T]:
            return self.workers.submit(partial(keep, frames))

        spec = FeatureSpec(self.format)
        with ExitStack() as stack:
            self.survey = survey(
                spec, self._frames(stack, again=True), self._pins, progress("aligning")
            )
        feeds = self._frames(self._reading, again=False)
        aligned = AlignedPass(spec, feeds, self._pins, self.survey.start, keep_soon)
        self._stack.callback(aligned.close)
        if (watch := aligned.link.session.sound) is not None:
            watch.on_window = self.sound.add
        yield from aligned.slices(progress("scoring"), on_retraction)
        link, self.overlap = aligned.link, aligned.overlap()
        self.events, self.source_events = link.events, link.source_events
        self.traffic = link.source, link.destination

    def _nothing_paired(self) -> InputError | AlignmentError:
        reference, processed = self.videos
        length = slice_frames(self.format.fps)
        for recording in self.videos:
            if (frames := recording.stats().frames) < length:
                return too_short(recording.name, frames, length)
        pinned = " under the pinned geometry" * (self._pins.geometry is not None)
        return AlignmentError(
            f"{processed.name} does not match {reference.name} within {MAX_DELAY_S:g} s "
            f"either way{pinned}; if they are aligned already, use --calibration none"
        )


def including_misaligned(calibration: Calibration) -> Calibration:
    """The calibration of a result that includes slices from a retracted lock."""
    warning = "a lock proved wrong, so misaligned frames may count; pin the shift or the delay"
    return structs.replace(calibration, uncertain=True, warnings=(*calibration.warnings, warning))


def _check_pins(pins: Pins, scored: VideoFormat, processed: VideoFormat) -> None:
    if problem := ignore_problem(scored, pins.valid_region, pins.ignore or ()):
        raise SettingError(problem)
    geometry = pins.geometry
    if geometry and (geometry.top >= processed.height or geometry.left >= processed.width):
        raise SettingError(f"the pinned geometry lies outside the processed video, {processed}")


def _calibration_key(mapping: FrameMapping) -> tuple[object, ...]:
    return mapping.anchor, mapping.placement, round(mapping.gain * _GAIN_STEPS)


def _certain(calibration: Calibration) -> Calibration:
    """A still scene casts no doubt on a lock that moving ones have proved."""
    return structs.replace(calibration, uncertain=False)


def _borrowed_rates(
    recordings: tuple[Video, Video], firsts: list[Frame]
) -> tuple[Fraction | None, Fraction | None]:
    """A recording that does not know its frame rate takes the other's."""
    reference, processed = (recording.rate_assumed for recording in recordings)
    return (
        firsts[1].fps if reference and not processed else None,
        firsts[0].fps if processed and not reference else None,
    )


def _at_rate(extent: Extent, fps: Fraction | None) -> Extent:
    return replace(extent, length_s=float(extent.frames / fps)) if fps else extent


def _retimed(frames: Iterator[Frame], fps: Fraction | None) -> Iterator[Frame]:
    for number, frame in enumerate(frames):
        time_s = float(number / fps) if fps else 0.0
        yield replace(frame, time_s=time_s, seen_s=time_s, fps=fps) if fps else frame
