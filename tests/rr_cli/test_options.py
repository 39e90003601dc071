from fractions import Fraction

import pytest
import typer
from typer.testing import CliRunner

from rr_cli.main import app
from rr_cli.options import with_options
from rrvqm.media import InputOptions
from rrvqm.options import INPUT_OPTIONS, SCAN, input_options

FLAGS = ["--fps", "--size", "--pixel-format", "--pid", "--program", "--input-ca-file"]


def test_flags_and_variables_reach_the_command_as_one_value():
    commands, calls = typer.Typer(), []

    @commands.command()
    @with_options(*INPUT_OPTIONS, SCAN)
    def read(video: str, loop: bool = False, *, given):
        calls.append((video, input_options(given), loop))

    words = (
        "a.ts --fps 30000/1001 --size 16x8 --pid 0x100 --scan interlaced --insecure-input --loop"
    )
    variables = {"RRVQM_PROGRAM": "7", "RRVQM_PIXEL_FORMAT": "nv12"}
    CliRunner().invoke(commands, words, env=variables, catch_exceptions=False)

    expected = InputOptions(
        Fraction(30000, 1001), (16, 8), "nv12", 256, interlaced=True, program=7, verify=False
    )
    assert calls == [("a.ts", expected, True)]


@pytest.mark.parametrize(
    "command", ["compare", "mpqm", "estimate", "agent source", "agent destination"]
)
def test_every_command_that_reads_video_has_them(command):
    words = CliRunner().invoke(app, f"{command} --help").stdout.split()

    assert set(FLAGS) <= set(words)
    assert ("--scan" in words) == (command != "estimate")
