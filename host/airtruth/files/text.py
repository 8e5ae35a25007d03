"""Decodes text files as people save them: any BOM, UTF-16, any line end, a code page, gzip."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO

from airtruth_models.errors import AirtruthError

from .console import warn

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SNIFF_BYTES = 256
_LEGACY = "airtruth-legacy"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Code pages agree on ASCII, so a wrong guess can alter a name but never a key or a number."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


def open_binary(path: PathLike) -> io.BufferedReader:
    try:
        return open(path, "rb")
    except FileNotFoundError:
        raise AirtruthError(f"{path}: no such file or folder. Check the path.") from None
    except OSError as error:
        raise AirtruthError(
            f"{path}: cannot be read: {error.strerror}. Give a file that you may read."
        ) from error


@contextmanager
def open_text(
    path: PathLike, not_utf8: str = _LEGACY, code_page: str | None = None
) -> Iterator[TextIO]:
    """The file as a stream whose lines end in LF. It never seeks, so a pipe will do.

    `not_utf8` names the codec error handler for the bytes of a legacy code page, unless the
    `code_page` is given. A byte-order mark overrules that.
    """
    with ExitStack() as stack:
        binary: io.BufferedReader | gzip.GzipFile = stack.enter_context(open_binary(path))
        try:
            if binary.peek(2).startswith(b"\x1f\x8b"):
                binary = stack.enter_context(gzip.GzipFile(fileobj=binary))
            encoding = _encoding(path, binary.peek(_SNIFF_BYTES)[:_SNIFF_BYTES])
            errors = not_utf8 if encoding.startswith("utf-8") else "replace"
            if code_page and encoding == "utf-8":
                encoding, errors = _known_encoding(code_page), "strict"
            yield stack.enter_context(io.TextIOWrapper(binary, encoding, errors))
        except UnicodeDecodeError as error:
            if not code_page:
                raise
            raise AirtruthError(
                f"{path}: is not in {code_page}. Give the code page that it was saved in."
            ) from error
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise AirtruthError(
                f"{path}: the gzip data is damaged or cut short. Copy the file again, or unpack "
                "what it holds with zcat."
            ) from error


def read_text(path: PathLike, max_characters: int) -> str:
    """The whole of a small file. Its names may be stored, so a guessed code page is reported."""
    return read_text_and_guess(path, max_characters)[0]


def read_text_and_guess(path: PathLike, max_characters: int) -> tuple[str, bool]:
    """Also whether the file is not Unicode, so that its code page was guessed."""
    with open_text(path, "surrogateescape") as stream:
        text = stream.read(max_characters + 1)
    if len(text) > max_characters:
        raise AirtruthError(
            f"{path}: is longer than the limit of {max_characters:,} characters. "
            "Check that it is the right file."
        )
    decoded = with_legacy_bytes_decoded(text)
    if decoded != text:
        warn(f"{path}: is read as Windows-1252. If a name looks wrong, save the file as UTF-8.")
    return decoded, decoded != text


def with_legacy_bytes_decoded(text: str) -> str:
    """Of text that was read with "surrogateescape"."""
    if text.isascii():
        return text
    return text.encode("utf-8", "surrogateescape").decode("utf-8", _LEGACY)


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise AirtruthError(
            f"{name!r} is no known encoding. Give a code page such as cp1251, cp932 or gbk."
        ) from None
    return name


def _encoding(path: PathLike, head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 32:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd or head.startswith((b"PK\x03\x04", b"\xff\xd8\xff")):
        raise AirtruthError(
            f"{path}: is not a text file. Check that it is the right file and in the right place "
            "on the command line; save a spreadsheet as CSV."
        )
    return "utf-8"
