"""Writes CSV that pandas, MATLAB and spreadsheets open as it is."""

import re
from collections.abc import Iterable

_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
# Some spreadsheets split at semicolons or tabs whatever the quotes say, so those begin a cell too.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@])")


def csv_line(cells: Iterable[str]) -> str:
    """A row of formatted numbers, our own words and `text_cell`s."""
    return ",".join(cells) + "\n"


def text_cell(text: str) -> str:
    """A user's text, such as a file name. An apostrophe keeps it from running as a formula."""
    text = _FORMULA_START.sub(r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
