"""`rrvqm compile`."""

import pytest
from typer.testing import CliRunner

from rr_cli.main import app
from rrvqm import jit
from rrvqm.errors import RrvqmError
from tests.support.commands import rrvqm


def test_it_saves_the_kernels_of_one_role_and_then_finds_them(tmp_path):
    caches = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], str(tmp_path))
    first, second = (
        rrvqm("compile", "--role", "source", "--profile", "compact", env=caches) for _ in range(2)
    )

    assert first.stdout.decode() == f"Compiled the kernels into {tmp_path / 'rrvqm'}\n"
    assert second.stdout.decode() == f"The kernels are already in {tmp_path / 'rrvqm'}\n"
    assert (first.returncode, second.returncode, second.stderr) == (0, 0, b"")
    names = [path.name.rsplit(".", 2)[0] for path in tmp_path.rglob("*.kernel")]
    assert names.count("luma.luma_codes") == 1
    assert names.count("signature.cell_means") == 2, "for 8 bits, and for more"
    assert "comparison.compare_all" not in names


def test_it_fails_if_the_kernels_could_not_be_saved(monkeypatch):
    monkeypatch.setattr(jit, "cache_use", jit.CacheUse(unsaved=1))
    with pytest.raises(RrvqmError, match="NUMBA_CACHE_DIR"):
        CliRunner().invoke(app, ["compile", "--role", "source"], catch_exceptions=False)
