"""Progress and warnings. Commands show them on standard error, so that results can be piped.

Under a user's script nothing is printed, and a warning is one of Python's.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

_on_terminal = False


@contextmanager
def terminal() -> Iterator[None]:
    """While a command runs."""
    global _on_terminal
    before, _on_terminal = _on_terminal, True
    try:
        yield
    finally:
        _on_terminal = before


def progress(items: Iterable[T], total: int | None = None, unit: str = "frame") -> Iterator[T]:
    """Yields the items under a progress bar, unless standard error is redirected."""
    hidden = None if _on_terminal else True
    with tqdm(items, total=total, unit=unit, disable=hidden, leave=False, file=sys.stderr) as bar:
        yield from bar


def tell(message: str) -> None:
    """Prints a line without breaking a progress bar."""
    if _on_terminal:
        try:
            tqdm.write(message, file=sys.stderr)
        except BrokenPipeError:
            raise
        except OSError:
            pass  # a log on a full disk must not end a live stream


def warn(message: str) -> None:
    if _on_terminal:
        tell(f"Warning: {message}")
    else:
        warnings.warn(message, stacklevel=2)
