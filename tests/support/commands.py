"""Runs the `rrvqm` command: as a process, the way a user would, or in this one for speed."""

import json
import subprocess
import sys

from typer.testing import CliRunner

from rr_cli.main import app
from tests.support.servers import clean_environment


def rrvqm(*arguments, stdin=None, env=None):
    return subprocess.run(
        [sys.executable, "-m", "rr_cli", *map(str, arguments)],
        input=stdin,
        capture_output=True,
        env=clean_environment() | (env or {}),
        timeout=200,
    )


def compare(*arguments):
    """Runs `compare --json` in this process and returns its parsed output. Errors are raised."""
    words = ["compare", *map(str, arguments), "--json"]
    return json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)
