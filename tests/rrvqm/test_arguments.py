from fractions import Fraction

import numpy as np
import pytest

from rrvqm.arguments import InputOptionsDict, PinsDict, checked_pins, frame_rate, parse_bitrate
from rrvqm.errors import SettingError
from rrvqm.geometry import Region
from rrvqm.offline.opening import _InputKeys
from rrvqm.wire.messages import Pins


@pytest.mark.parametrize(
    ("given", "rate"),
    [
        (25, "25"),
        (1, "1"),
        (np.float32(12.5), "25/2"),
        (29.97, "30000/1001"),
        (23.98, "24000/1001"),
        (60000 / 1001, "60000/1001"),
        ("30000/1001", "30000/1001"),
        (Fraction(25, 3), "25/3"),
    ],
)
def test_a_frame_rate_is_made_exact(given, rate):
    assert frame_rate("fps", given) == Fraction(rate)


@pytest.mark.parametrize("given", [0, 241, float("nan"), float("inf"), "1/0", "fast", True, None])
def test_an_impossible_frame_rate_is_refused(given):
    with pytest.raises(SettingError, match=r"^fps must be a rate"):
        frame_rate("fps", given)


@pytest.mark.parametrize(
    "region",
    [(1, 2, 30, 40), Region(1, 2, 30, 40), {"top": 1, "left": 2, "bottom": 30, "right": 40}],
)
def test_pins_take_a_region_in_any_form_and_numpys_numbers(region):
    pins = checked_pins(
        "pins", {"valid_region": region, "shift_x": np.int64(3), "gain": np.float32(0.5)}
    )

    assert pins == Pins(shift_x=3, gain=0.5, valid_region=Region(1, 2, 30, 40))
    assert checked_pins("pins", pins) == pins


@pytest.mark.parametrize(
    ("pins", "cause"),
    [
        ({"shift": 1}, "does not know 'shift'"),
        ({"shift_x": 21}, "shift_x"),
        ({"shift_x": 1.5}, "shift_x"),
        ({"gain": float("nan")}, "gain"),
        ({"gain": object()}, "type object"),
        (Pins(delay_s=float("inf")), "delay_s"),
        ({"valid_region": (1, 2, 3)}, "TOP,LEFT,BOTTOM,RIGHT"),
        ({"valid_region": (50, 50, 10, 10)}, "empty"),
        (Pins(valid_region=Region(10, 10, 10, 50)), "empty"),
        ({"gain": "1"}, "gain"),
        (["gain=1"], "must be a dict"),
    ],
)
def test_bad_pins_are_named(pins, cause):
    with pytest.raises(SettingError, match=f"^pins.*{cause}"):
        checked_pins("pins", pins)


@pytest.mark.parametrize(
    ("declared", "checked"), [(PinsDict, Pins), (InputOptionsDict, _InputKeys)]
)
def test_type_checkers_see_the_keys_that_are_accepted(declared, checked):
    assert tuple(declared.__annotations__) == checked.__struct_fields__


@pytest.mark.parametrize("text", ["1500000", "1500k", "1.5M", " 1.5 Mb/s ", "1500 kbps", "1.5e6"])
def test_a_bit_rate_may_be_written_in_many_ways(text):
    assert parse_bitrate(text, "--budget") == 1_500_000


@pytest.mark.parametrize("text", ["", "0", "-1k", "1.2.3M", "fast", "1e999", "2 MHz"])
def test_anything_else_is_refused_with_the_flags_name(text):
    with pytest.raises(SettingError, match="--budget must be a bit rate"):
        parse_bitrate(text, "--budget")
