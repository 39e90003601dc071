import pytest

from rrvqm.errors import SettingError
from rrvqm.geometry import Geometry, Region
from rrvqm.options import PIN, THREADS, Given, server_arguments
from rrvqm.wire.messages import Pins


def parse_pins(pairs):
    return Given({"pin": pairs}).get(PIN)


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
        Given({"threads": "0"}).get(THREADS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_token_file_may_begin_with_a_byte_order_mark(tmp_path, encoding):
    (tmp_path / "token").write_bytes("\ufeffsecret\r\n".encode(encoding))

    assert server_arguments(Given({"token_file": str(tmp_path / "token")}))[1] == "secret"
