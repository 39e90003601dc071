import pytest

from rrvqm.errors import InputError
from rrvqm.parametric.points import parse_points


@pytest.mark.parametrize(
    "content",
    [
        b"bitrate,mos\n500k,3\n1.5M,4.5\n",
        b"\xef\xbb\xbfBitrate, MOS\r\n500000, 3\r\n\r\n1.5 Mb/s, 4.5\r\n,\r\n",
        b"sep=;\rclip;vqm;bitrate_bps\rcaf\xe9;0,5;5E5\rb;0,125;1,5M",
        '"bitrate"\t"mos"\n"500k"\t"3"\n"1.5M"\t"4.5"\n'.encode("utf-16"),
    ],
)
def test_points_read_the_same_however_they_were_saved(content):
    assert parse_points(content) == [(500e3, 3), (1.5e6, 4.5)]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"", "header"),
        (b"500k,3\n", "header"),
        (b"bitrate,mos\n500k,3\n1M\n", "line 3: mos"),
        (b"bitrate,mos\n500k,3,5\n", "line 2 has more"),
        (b'bitrate,mos\n"1,500k",3\n', "ambiguous"),
        (b"bitrate,mos\n2.5,3\n", "unit"),
        (b"bitrate,vqm\n2M,35\n", "line 2: vqm"),
        (b"bitrate,mos\nfast,3\n", "line 2: bitrate"),
    ],
)
def test_a_bad_line_is_named(content, named):
    with pytest.raises(InputError, match=named):
        parse_points(content)
