"""Video input: files, pipes and live streams in, timed frames out."""

from rr_agent.video.address import redact
from rr_agent.video.options import InputOptions
from rr_agent.video.player import NoSignal, Player
from rr_agent.video.recording import Extent, Recording

__all__ = ["Extent", "InputOptions", "NoSignal", "Player", "Recording", "redact"]
