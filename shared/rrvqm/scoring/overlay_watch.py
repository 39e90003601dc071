"""A session's search for overlays: it compares the pairs of stills that are fit to compare."""

import logging
import math
from collections.abc import Sequence

from rrvqm.alignment.slice_check import CheckedSlice
from rrvqm.detection.event_log import EventLog
from rrvqm.detection.overlay import OverlayDetector
from rrvqm.detection.still_pair import compare_stills
from rrvqm.errors import WireError
from rrvqm.extraction.still_schedule import StillSchedule
from rrvqm.geometry import Region, VideoFormat
from rrvqm.scoring.loss import AFTER_LOSS_S
from rrvqm.scoring.still_pairing import StillPairing
from rrvqm.wire.messages import Batch

log = logging.getLogger(__name__)


class OverlayWatch:
    """It serves one run of the source. `detector` and `event_log` are the session's stored ones."""

    def __init__(self, video: VideoFormat, detector: OverlayDetector, event_log: EventLog) -> None:
        self.pairing = StillPairing(StillSchedule.of(video))
        self._video, self._detector, self._event_log = video, detector, event_log
        self._corrupt_packets: int | None = None
        self._damaged_until_s = -math.inf

    def add_batch(self, batch: Batch) -> None:
        if batch.stills:
            self.pairing.add_received(still for still in batch.stills if not still.large)
        if batch.stats is not None:
            before, self._corrupt_packets = self._corrupt_packets, batch.stats.corrupt_packets
            if before is not None and self._corrupt_packets > before:
                # The damage from packet loss is local too, and would pass for an overlay.
                self._damaged_until_s = batch.made_s + batch.clock_offset_s + AFTER_LOSS_S

    def add_slice(self, checked: CheckedSlice, valid: Region) -> None:
        """Takes a slice that has a still. The picture must be neither frozen nor black."""
        if checked.seen_s > self._damaged_until_s:
            self.pairing.add_slice(checked, valid)

    def compare(self, ignored: Sequence[Region]) -> None:
        """Compares the pairs that are complete. A still that cannot be decoded is passed over."""
        for frame, source, received in self.pairing.take_pairs():
            try:
                found = compare_stills(
                    source, received, self._video, frame.valid, ignored, frame.gain
                )
            except WireError as error:
                log.debug("a pair of stills is not compared: %s", error)
                continue
            if found is not None:
                self._detector.observe(found, frame.seen_s, self._video, self._event_log)
                if self._detector.is_in_doubt:
                    self.pairing.ask_around()
