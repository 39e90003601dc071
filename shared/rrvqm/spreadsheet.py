"""Keeps a user's text as text when a spreadsheet opens a CSV file."""

import re

_MONTHS = "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
_MONTHS += "|oct(ober)?|nov(ember)?|dec(ember)?"
_NOT_TEXT = re.compile(rf"\s*([.(]?\d.*|true|false|({_MONTHS})[-. ]?\d[-.\d]*)", re.IGNORECASE)
_FORMULA_START = re.compile(r"(^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")
"""Where a formula could begin. In many countries a spreadsheet splits cells at semicolons, and in
East Asia it takes the full-width forms of the four signs too."""
_BYTE_ORDER_MARK = "\ufeff"


def as_text(text: str) -> str:
    """Puts an apostrophe before what a spreadsheet would read as a formula, number or date.

    Quotes and commas are left to the `csv` module.
    """
    return _FORMULA_START.sub("'", f"'{text}" if _NOT_TEXT.fullmatch(text) else text)


def file_bytes(table: str) -> bytes:
    """Encodes a whole CSV file as UTF-8.

    Excel assumes a local code page unless there is a byte order mark. The mark trips up some other
    programs, so a file that is all ASCII gets none.
    """
    return (table if table.isascii() else _BYTE_ORDER_MARK + table).encode(errors="replace")
