"""Says a geometry in words, and how much of the picture it loses."""

from rrvqm.geometry import Registration

_SLACK_PIXELS = 0.75
"""An edge this near the frame's is on it."""
_MIN_BAR_SHARE = 0.02
"""Narrower bars are blanking or coded rows, and are not called a letterbox or a pillarbox."""
_MIN_CENTRE_CUT_SHARE = 0.1
"""A crop of the sides that loses less is a trim, such as from 720 columns to 704."""
_MAX_OVERSCAN_SHARE = 0.12
"""A crop all round that loses more of the width or height is called a zoom."""
_SIDES = ("top", "bottom", "up", "down"), ("left", "right", "left", "right")


def lost_share(registration: Registration) -> float:
    """The share of the source's frame that lies outside the receiver's."""
    down, across = (_Axis(registration, axis).lost for axis in (0, 1))
    return round(1 - (1 - down) * (1 - across), 4) + 0.0


def framing_words(registration: Registration) -> str:
    """Such as "letterboxed", or "5% overscan; 10% of the picture is not shown"."""
    down, across = _Axis(registration, 0), _Axis(registration, 1)
    if down.is_cropped and across.is_cropped and down.is_centred and across.is_centred:
        name = "overscan" if max(down.lost, across.lost) <= _MAX_OVERSCAN_SHARE else "zoom"
        parts = [f"{_percent((down.lost + across.lost) / 2)} {name}"]
    else:
        parts = [words for words in (down.words, across.words) if words]
    text = ", ".join(parts) or "fills the frame"
    lost = lost_share(registration)
    is_lost = lost > 0 and min(down.margins + across.margins) < 0
    return f"{text}; {_percent(lost)} of the picture is not shown" if is_lost else text


class _Axis:
    def __init__(self, registration: Registration, axis: int) -> None:
        start, end = registration.geometry.edges[axis::2]
        self._axis, self._length = axis, (registration.height, registration.width)[axis]
        margins = start, self._length - end
        self.margins = tuple(0.0 if abs(each) < _SLACK_PIXELS else each for each in margins)
        """The bar at each side, which is negative where the picture is cropped."""
        self.lost = min(sum(max(-each, 0) for each in margins) / (end - start), 1.0)
        self.is_cropped = max(self.margins) < 0
        self.is_centred = abs(margins[0] - margins[1]) <= abs(sum(margins)) / 2

    @property
    def words(self) -> str | None:
        (first, second), sides = self.margins, _SIDES[self._axis]
        if first == second == 0:
            return None
        if abs(first + second) < _SLACK_PIXELS:
            return f"shifted {_pixels(abs(first))} {sides[2 + (first > 0)]}"
        if min(first, second) >= _MIN_BAR_SHARE * self._length:
            return ("letterboxed", "pillarboxed")[self._axis]
        if self.is_cropped and self.is_centred:
            if self._axis == 1 and self.lost >= _MIN_CENTRE_CUT_SHARE:
                return "centre cut"
            return ("cropped at the top and bottom", "cropped at the sides")[self._axis]
        return ", ".join(
            f"{_pixels(margin)} added at the {side}" if margin > 0 else f"cropped at the {side}"
            for margin, side in zip(self.margins, sides, strict=False)
            if margin
        )


def _pixels(length: float) -> str:
    return "1 pixel" if round(length) == 1 else f"{length:.0f} pixels"


def _percent(share: float) -> str:
    """To half a per cent while it is small, since 2.5% is a common overscan."""
    halves = round(200 * share)
    return f"{halves / 2:g}%" if 0 < halves < 10 else f"{100 * share:.{int(not halves)}f}%"
