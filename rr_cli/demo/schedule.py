"""What goes wrong in the demo's chain, and when."""

from dataclasses import dataclass

CYCLE_S = 150.0
"""The schedule repeats after this long."""


@dataclass(frozen=True, slots=True)
class Phase:
    """How the chain behaves from `start_s` until the next phase."""

    start_s: float
    caption: str
    bitrate_share: float = 1.0
    """The share of its normal bit rate that the encoder gets."""
    loss: float = 0.0
    """The share of datagrams that never reach the troubled receiver."""
    frozen: bool = False
    """The troubled receiver's picture stands still."""
    muted: bool = False
    """The troubled receiver's audio track carries silence."""
    sound_delay_s: float = 0.0
    """How late the troubled receiver's sound is against its picture."""


CLEAN = Phase(0, "all is well")

# Each fault is followed by more than a score's window of clean video, so its alert resolves.
PHASES = (
    CLEAN,
    Phase(8, "the encoder is starved of bits", bitrate_share=0.06),
    Phase(24, "the encoder's bit rate is back"),
    Phase(38, "the troubled receiver's network is losing packets", loss=0.12),
    Phase(48, "its network has recovered"),
    Phase(66, "the troubled receiver's picture is frozen", frozen=True),
    Phase(70, "its picture is moving again"),
    Phase(86, "the troubled receiver has lost its sound", muted=True),
    Phase(100, "its sound is back"),
    Phase(116, "the troubled receiver's sound is 400 ms late", sound_delay_s=0.4),
    Phase(134, "its sound is in step again"),
)

# By default these rules wait 30, 10 and 20 s, which would leave little or nothing to see.
SERVER_CONFIG = """
[rules.degraded_quality]
metric = "vqm"
above = 0.35
clear = 0.3
for_s = 2

[rules.audio_lost]
for_s = 2

[rules.audio_late]
for_s = 2
"""


def phase_at(time_s: float) -> Phase:
    return next(phase for phase in reversed(PHASES) if phase.start_s <= time_s % CYCLE_S)
