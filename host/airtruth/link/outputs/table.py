"""A table that is whole after every row, so that a killed program leaves it valid."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from airtruth.files.aside import set_aside
from airtruth.files.output import check_output, is_standard_output
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError

_FIRST_REMEDY = "Check the folder's permissions and free space."


def check_table(path: str | None, inputs: Iterable[str] = ()) -> None:
    if path is not None and not is_standard_output(path):
        check_output(path, inputs)


@contextmanager
def live_table(path: PathLike | None, header: str) -> Iterator[Callable[[str], None]]:
    """Yields a function that appends rows. The header comes with the first."""
    with live_file(path, header.encode()) as append:
        yield lambda rows: append(rows.encode())


@contextmanager
def live_file(path: PathLike | None, header: bytes = b"") -> Iterator[Callable[[bytes], None]]:
    """Yields a function that appends bytes, all or none. The first moves an old file aside."""
    with ExitStack() as stack:
        file, size = None, 0

        def append(rows: bytes) -> None:
            nonlocal file, size
            data = rows if size else header + rows
            try:
                if path is None or to_standard_output:
                    sys.stdout.buffer.write(data)
                    sys.stdout.buffer.flush()
                else:
                    if file is None:
                        set_aside(path)
                        file = stack.enter_context(open(path, "wb", buffering=0))
                        stack.callback(_sync, file.fileno())
                    left = data
                    while left:
                        left = left[file.write(left) :]
            except BrokenPipeError:
                raise
            except OSError as error:
                if file:
                    with suppress(OSError):
                        file.truncate(size)
                name = "standard output" if to_standard_output else path
                remedy = "The rows so far are kept; free some space." if size else _FIRST_REMEDY
                raise AirtruthError(f"{name}: {error.strerror}. {remedy}") from error
            size += len(data)

        to_standard_output = is_standard_output(path)
        yield append


def _sync(descriptor: int) -> None:
    with suppress(OSError):  # a pipe cannot be synchronised
        os.fsync(descriptor)
