"""The FRAMES argument: an image, a folder of images, a .npy stack or a spots table."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from airtruth.files.console import warn
from airtruth.files.images import FORMATS, SUFFIXES, is_image, read_pages
from airtruth.files.pixels import Pixels, Size
from airtruth.files.stack import Stack, is_stack
from airtruth.files.table_writer import text_cell
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError

MAX_FOLDER_IMAGES = 2_000_000
MAX_WARNINGS = 50

_Page = tuple[str, Pixels | AirtruthError]


@dataclass(frozen=True)
class ImageFrame:
    index: int
    name: str  # of its file
    pixels: Pixels | None  # None if unreadable


def holds_images(path: PathLike) -> bool:
    """Anything else is taken for a spots table. So is a pipe, which a look would consume."""
    if os.path.isdir(path):
        return True
    if os.path.exists(path) and not os.path.isfile(path):
        return False
    return is_stack(path) or is_image(path)


class Images:
    """The frames of an image file, a folder or a stack, one in memory at a time.

    `size` is the rig's, if there is one. Iterating raises, before any frame, if none is readable.
    """

    def __init__(self, path: PathLike, size: Size | None = None) -> None:
        self._path = Path(path)
        self._size = size
        self._stack: Stack | None = None
        self._is_folder = self._path.is_dir()
        self.files = _image_files(self._path) if self._is_folder else [os.fspath(path)]
        self.count: int | None = len(self.files) if self._is_folder else None  # for progress
        if not self._is_folder and is_stack(path):
            self._stack = Stack(path, size)
            self.count = self._stack.count

    def extra_columns(self) -> tuple[str, ...]:
        """Tables made from a folder say which file each row came from."""
        return ("file",) if self._is_folder else ()

    def extra_cells(self, frame: ImageFrame) -> tuple[str, ...]:
        return (text_cell(frame.name),) if self._is_folder else ()

    def __iter__(self) -> Iterator[ImageFrame]:
        pages = self._pages()
        bad: list[tuple[str, AirtruthError]] = []
        for name, page in pages:
            if not isinstance(page, AirtruthError):
                return self._numbered(chain(bad, [(name, page)], pages))
            # A new error, since the old one's traceback holds on to the decoder's buffers.
            bad.append((name, AirtruthError(str(page))))
        if len(bad) == 1:
            raise bad[0][1]
        raise AirtruthError(f"{self._path}: none of its {len(bad)} frames is usable. {bad[0][1]}")

    def _pages(self) -> Iterator[_Page]:
        for file in self.files:
            for page in self._stack or read_pages(file, self._size):
                yield os.path.basename(file), page

    def _numbered(self, pages: Iterable[_Page]) -> Iterator[ImageFrame]:
        unreadable = 0
        shapes: set[tuple[int, ...]] = set()
        for index, (name, page) in enumerate(pages):
            if isinstance(page, AirtruthError):
                unreadable += 1
                if unreadable <= MAX_WARNINGS:
                    warn(f"frame {index} is unreadable. {page}")
                elif unreadable == MAX_WARNINGS + 1:
                    warn("more frames are unreadable; the table lists them.")
                yield ImageFrame(index, name, None)
                continue
            if shapes and page.shape not in shapes:
                warn(
                    f"frame {index}, {name}, is {page.shape[1]} by {page.shape[0]} pixels, unlike "
                    "those before it. Give --rig to reject frames of the wrong size."
                )
            shapes.add(page.shape)
            yield ImageFrame(index, name, page)


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Puts 2 before 10, whatever the letter case and the suffix."""
    parts = re.split(r"(\d+)", os.path.splitext(name)[0].casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def _image_files(folder: Path) -> list[str]:
    names = []
    with os.scandir(folder) as entries:
        for entry in entries:
            wanted = entry.name.lower().endswith(SUFFIXES) and not entry.name.startswith(".")
            # A broken link stays, as an unreadable frame, so that later frames keep their times.
            if wanted and (entry.is_file() or not os.path.exists(entry)):
                names.append(entry.name)
            if len(names) > MAX_FOLDER_IMAGES:
                raise AirtruthError(f"{folder}: has over {MAX_FOLDER_IMAGES:,} images. Split it.")
    if not names:
        raise AirtruthError(
            f"{folder}: holds no {FORMATS} image. Give the folder that has the frames directly in "
            "it, or name a .npy stack or a spots table itself."
        )
    return [os.path.join(folder, name) for name in sorted(names, key=natural_key)]
