"""What a session does with stills: it looks for overlays, and knows what can serve as evidence."""

from collections.abc import Iterable, Sequence

from rrvqm.alignment.slice_check import CheckedSlice
from rrvqm.detection.event_log import EventLog
from rrvqm.detection.overlay import OverlayDetector
from rrvqm.geometry import Region, VideoFormat
from rrvqm.scoring.evidence_pairing import EvidencePairing
from rrvqm.scoring.overlay_watch import OverlayWatch


class SessionStills:
    """It serves one run of the source. `detector` and `event_log` are the session's stored ones."""

    def __init__(self, video: VideoFormat, detector: OverlayDetector, event_log: EventLog) -> None:
        self.overlays = OverlayWatch(video, detector, event_log)
        self.evidence = EvidencePairing(video)
        self._event_log = event_log

    def forget_slices(self) -> None:
        """Forgets the frames so far, because their lock has proved wrong."""
        self.overlays.pairing.forget_slices()
        self.evidence.frames.clear()

    def add_slices(self, matched: Iterable[CheckedSlice], valid: Region) -> None:
        """Takes new slices whose frames match the source's."""
        # A frozen picture is scored, and differs from the source only where that has moved.
        if self._event_log.open.keys().isdisjoint(("freeze", "black")):
            for checked in filter(self.overlays.pairing.has_still, matched):
                self.overlays.add_slice(checked, valid)

    def look_for_overlays(self, ignored: Sequence[Region]) -> tuple[int, ...]:
        """Compares the stills that can be paired, and returns the frames wanted of the source."""
        self.overlays.compare(ignored)
        return self.overlays.pairing.take_wanted()
