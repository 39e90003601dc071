import pytest

from rrvqm.spreadsheet import as_text, file_bytes


@pytest.mark.parametrize("name", ["007", "1e5", "1-2", "3.10", "TRUE", "mar1", "Sept-2", "2-Mar"])
def test_names_that_a_spreadsheet_would_convert_are_marked(name):
    assert as_text(name) == f"'{name}"


@pytest.mark.parametrize("name", ["kitchen", "market1", "stb-12", "may"])
def test_other_names_are_left_alone(name):
    assert as_text(name) == name


@pytest.mark.parametrize("text", ["=1+1", "+44", "-a", "@SUM(A1)", " =A1", '"=A1', "\uff1dA1"])
def test_a_formula_is_marked(text):
    assert as_text(text) == f"'{text}"


def test_a_formula_after_a_semicolon_is_marked():
    assert as_text("north;=A1; south") == "north;'=A1; south"


def test_only_a_file_that_needs_a_byte_order_mark_has_one():
    assert file_bytes("Leeds") == b"Leeds"
    assert file_bytes("Zürich") == "Zürich".encode("utf-8-sig")
