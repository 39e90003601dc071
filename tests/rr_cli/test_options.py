import pytest

from rr_cli.options import parse_labels, parse_pins, thread_count
from rrvqm.errors import SettingError
from rrvqm.geometry import Geometry, Region
from rrvqm.wire.messages import Pins


def test_pins_are_parsed_from_text():
    pins = parse_pins(["gain = 1", "reframed=true", "valid_region=1, 2, 30, 40"])

    assert pins == Pins(gain=1.0, reframed=True, valid_region=Region(1, 2, 30, 40))


def test_geometry_takes_fractions_and_ignore_may_be_repeated():
    pins = parse_pins(["ignore=0,0,9,9", "geometry=-9.25,-16,369,656.5", "ignore=320,0,360,640"])

    assert pins.geometry == Geometry(-9.25, -16, 369, 656.5)
    assert pins.ignore == (Region(0, 0, 9, 9), Region(320, 0, 360, 640))
    with pytest.raises(SettingError, match="ignore takes up to 8 rectangles, not 9"):
        parse_pins(["ignore=0,0,9,9"] * 9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shift=1", "--pin knows delay_s, .*; it does not know 'shift'"),
        ("shift_x=left", "--pin: Expected `int.*shift_x`"),
        ("valid_region=1,2,3", "--pin valid_region takes TOP,LEFT,BOTTOM,RIGHT"),
        ("valid_region=50,50,10,10", "--pin valid_region is empty; .*"),
        ("ignore", "--pin ignore takes TOP,LEFT,BOTTOM,RIGHT"),
        ("ignore=5,5,5,10", "--pin ignore is empty; .*"),
        ("ignore=-5,5,9,10", "--pin: Expected `int` >= 0 .*ignore.*top`"),
        ("geometry=9,0,0,9", "--pin: a geometry must be at least a pixel high and wide.*"),
        ("geometry=nan,0,9,9", "--pin: Expected `float.*geometry.top`"),
        ("geometry=-90,0,0,9", "--pin geometry lies outside the receiver's frame; .*"),
    ],
)
def test_a_bad_pin_is_named_by_its_flag(text, message):
    with pytest.raises(SettingError, match=f"^{message}$"):
        parse_pins([text])


def test_a_bad_thread_count_is_named_by_its_flag():
    with pytest.raises(SettingError, match=r"^--threads must be from 1 to 64, not 0$"):
        thread_count(0)


def test_a_label_is_split_at_its_first_equals_sign_and_trimmed():
    labels = parse_labels(["region = north", "site=Köln Süd", "path=a=b"])

    assert labels == {"region": "north", "site": "Köln Süd", "path": "a=b"}


def test_several_labels_in_one_value_are_warned_of(caplog):
    assert parse_labels(["region=north,tier=gold"]) == {"region": "north,tier=gold"}
    assert "repeat --label" in caplog.text


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["north"], "must be KEY=VALUE.* not 'north'"),
        (["region=north", "region=south"], "region is given twice"),
        (["Region=north"], "small letters.* not 'Region'"),
        (["region="], "needs a value of 1 to 64"),
        (["region=" + "n" * 65], "needs a value of 1 to 64"),
        (["region=a\nb"], "on one line"),
        (["channel=news"], "cannot be called channel"),
        ([f"key{number}=1" for number in range(9)], "at most 8 labels, not 9"),
    ],
)
def test_a_bad_label_is_explained(texts, message):
    with pytest.raises(SettingError, match=f"^--label.*{message}"):
        parse_labels(texts)
