"""Progress and warnings, on standard error so that results can be piped."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], total: int | None = None, unit: str = "frame") -> Iterator[T]:
    """Yields the items under a progress bar, which shows only on a terminal."""
    with tqdm(items, total=total, unit=unit, disable=None, leave=False, file=sys.stderr) as bar:
        yield from bar


def tell(message: str) -> None:
    """Prints a line without breaking a progress bar."""
    tqdm.write(message, file=sys.stderr)


def warn(message: str) -> None:
    tell(f"Warning: {message}")
