"""The package's public face: its names, and what importing them loads."""

import ast
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest

import rrvqm
from rrvqm import client, comparison

HEAVY = {"numpy", "numba", "av", "httpx", "m3u8"}


def loaded_by(code):
    """Which of the heavy libraries a fresh interpreter has loaded after running the code."""
    command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"]
    return HEAVY & set(subprocess.check_output(command, text=True).split())


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("import rrvqm; dir(rrvqm); rrvqm.InputError", set()),
        ("import rrvqm; rrvqm.Client('http://127.0.0.1:8080')", {"httpx"}),
        ("from rrvqm import compare", {"numpy", "numba", "av"}),
    ],
)
def test_only_what_is_used_is_loaded(code, expected):
    assert loaded_by(code) == expected


def test_the_server_loads_no_pyav():
    assert "av" not in loaded_by("import rr_cli.main, rr_server.server, rrvqm.warm_up")


def test_every_public_name_is_listed_and_there():
    assert [name for name in dir(rrvqm) if not name.startswith("__")] == rrvqm.__all__
    assert [getattr(rrvqm, name).__name__ for name in rrvqm.__all__] == rrvqm.__all__


def test_type_checkers_see_the_same_names_as_python():
    statements = ast.walk(ast.parse(Path(rrvqm.__file__).read_text()))
    seen = {
        alias.name: statement.module
        for statement in statements
        if isinstance(statement, ast.ImportFrom) and statement.module.startswith("rrvqm")
        for alias in statement.names
    }

    assert sorted(seen) == rrvqm.__all__
    assert rrvqm._LAZY_MODULES.items() <= seen.items()


@pytest.mark.parametrize("module", [client, comparison])
def test_every_part_of_a_result_has_a_public_name(module):
    public = [getattr(module, name) for name in module.__all__]
    results = [kind for kind in public if issubclass(kind, msgspec.Struct)]
    _, parts = msgspec.json.schema_components(results)

    # These two are public in `rrvqm.geometry`.
    assert set(parts) - {kind.__name__ for kind in public} == {"Geometry", "Region", "VideoFormat"}


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'compair'"):
        _ = rrvqm.compair
