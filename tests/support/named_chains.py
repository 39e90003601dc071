"""The delivery chains that are met most often, at the size of the mixed programme."""

from rrvqm.geometry import Region
from rrvqm.wire.messages import Pins
from tests.support.chains import FILM, NTSC, Chain, Framing, Scan
from tests.support.mixed_programme import HEIGHT, SIZE, WIDTH
from tests.support.simulation import Simulation

DELAY_S = 2.0


def _inset(rows=0, columns=0):
    return Region(rows, columns, HEIGHT - rows, WIDTH - columns)


_WHOLE, _SMALLER = _inset(), Framing.resized(SIZE, (320, 180))
_NARROW = Region(0, 0, HEIGHT, 288), (288, HEIGHT)

CHAINS = {
    "plain": {},
    "scaled": {"framing": _SMALLER},
    "25_at_50": {"scan": Scan(25, 50)},
    "25_at_60": {"scan": Scan(25, 60), "framing": _SMALLER},
    "24_at_50": {"scan": Scan(24, 50), "framing": _SMALLER},
    "film_at_59.94": {"scan": Scan(FILM, 2 * NTSC)},
    "30_at_50": {"scan": Scan(30, 50), "framing": _SMALLER},
    "30_at_59.94": {"scan": Scan(30, 2 * NTSC), "framing": _SMALLER},
    "half_rate": {"scan": Scan(50, 25)},
    "sped_up": {"scan": Scan(FILM, 25, sped_up=True)},
    "double_rate": {"scan": Scan(25, 50, source_interlaced=True)},
    "double_rate_scaled": {"scan": Scan(25, 50, source_interlaced=True), "framing": _SMALLER},
    "interlaced": {"scan": Scan(50, 25, interlaced=True)},
    "telecine": {"scan": Scan(FILM, NTSC, interlaced=True)},
    "inverse_telecine": {"scan": Scan(NTSC, FILM, source_interlaced=True, film=True)},
    "crop_704": {"framing": Framing(_inset(0, 4), _WHOLE, SIZE)},
    "slight_overscan": {"framing": Framing(_inset(2, 4), _WHOLE, SIZE)},
    "overscan": {"framing": Framing(_inset(6, 10), _WHOLE, SIZE)},
    "letterbox": {"framing": Framing(_WHOLE, _inset(26), SIZE)},
    "pillarbox": {"framing": Framing(_WHOLE, _inset(0, 48), SIZE)},
    "centre_cut": {"framing": Framing(_inset(0, 48), *_NARROW)},
    "coded_rows": {"framing": Framing(_WHOLE, _WHOLE, (WIDTH, HEIGHT + 8))},
    "far_shift": {
        "framing": Framing(Region(0, 0, HEIGHT, WIDTH - 30), Region(0, 30, HEIGHT, WIDTH), SIZE)
    },
    "ticker": {"overlay": (Region(HEIGHT - 24, 0, HEIGHT, WIDTH), "ticker")},
}
"""The fields of a `Chain`, where they differ from an untouched path's."""


def footage_fps(name):
    return CHAINS[name].get("scan", Scan()).footage_fps


def chain_of(name, footage, rng):
    """That chain, with a random start and compression."""
    fields = {"framing": Framing.resized(SIZE), "scan": Scan(), **CHAINS[name]}
    # Telecine repeats every five frames.
    skipped = 10 if fields["scan"].film else int(rng.integers(1, 16))
    return Chain(footage, **fields, skipped=skipped, crf=int(rng.integers(22, 31)))


def watch(chain, received, profile, corrupt_packets=None):
    """Runs the live path on the `received` Frames. An overlay is ignored, as an operator would."""
    pins = Pins(ignore=chain.ignored)
    live = Simulation(chain.source_frames(), received, profile=profile, pins=pins)
    live.receiver.corrupt_packets = corrupt_packets or {}
    return live.run()
