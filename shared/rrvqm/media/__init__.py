"""Video input: files, pipes and live streams in, timed frames out."""

from rrvqm.media.address import redact
from rrvqm.media.options import InputOptions
from rrvqm.media.player import NoSignal, Player
from rrvqm.media.recording import Extent, Recording

__all__ = ["Extent", "InputOptions", "NoSignal", "Player", "Recording", "redact"]
