"""The FRAMES argument: an image, a folder of images, a video, a .npy stack or a spots table."""

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from airtruth.arrays import Array
from airtruth.attitude.tables.attitude import DEFAULT_RATE_HZ
from airtruth.cores import local_cores
from airtruth.files import video
from airtruth.files.console import warn
from airtruth.files.frame_names import Timeline, timeline
from airtruth.files.images import FORMATS, SUFFIXES, is_image, read_pages
from airtruth.files.pixels import BadImage, Pixels, Size, check_size, to_grey, wrong_size
from airtruth.files.stack import Stack, is_stack
from airtruth.files.table_writer import text_cell
from airtruth.files.text import PathLike
from airtruth_models.errors import AirtruthError

MAX_FOLDER_IMAGES = 2_000_000
MAX_WARNINGS = 50
MAX_DECODERS = 16  # each holds two frames, which bounds the memory

Frames = PathLike | Iterable[ArrayLike]


@dataclass(frozen=True)
class ImageFrame:
    index: int
    name: str  # of its file
    pixels: Pixels | None  # None if unreadable
    time_s: float


class _Page(NamedTuple):
    name: str
    time_s: float | None  # None if its place in the sequence gives it
    pixels: Pixels | AirtruthError


def holds_images(frames: Frames) -> bool:
    """Anything else is taken for a spots table. So is a pipe, which a look would consume."""
    if not isinstance(frames, str | os.PathLike) or os.path.isdir(frames):
        return True
    if os.path.exists(frames) and not os.path.isfile(frames):
        return False
    return is_stack(frames) or is_image(frames) or video.is_video(frames)


class Images:
    """The frames of an image file, a folder, a video, a stack or a user's arrays, in order.

    `size` is the rig's, if there is one. `timed` says that the frames carry their own times, and
    `even` that the times are only the index over the rate. Iterating raises, before any frame, if
    none is readable.
    """

    def __init__(
        self, frames: Frames, size: Size | None = None, rate_hz: float | None = None
    ) -> None:
        self._size, self._rate_hz = size, rate_hz or DEFAULT_RATE_HZ
        self._folder: Timeline | None = None
        self._source: Iterable[ArrayLike] | Stack | video.Video | None = None
        self._stretch = 1.0
        self.timed, self.even = False, True
        self.count: int | None = None  # for progress
        if not isinstance(frames, str | os.PathLike):
            self._path, self.files, self._source = "the frames", [], frames
            return
        self._path = os.fspath(frames)
        self.files = [self._path]
        if os.path.isdir(frames):
            self._folder = timeline(self._path, _image_names(self._path))
            self.files = [os.path.join(frames, name) for name in self._folder.names]
            self.count, self.timed = len(self.files), self._folder.times_s is not None
            self.even = not self.timed and self._folder.numbers[-1] == self.count - 1
            if self.timed and rate_hz:
                warn(f"{frames}: the names are times, which are used in place of --rate.")
        elif is_stack(frames):
            self._source = Stack(frames, size)
            self.count = self._source.count
        elif video.is_video(frames):
            self._source = clip = video.Video(frames, size)
            self.count, self.timed, self.even = clip.count, bool(clip.rate_hz), not clip.rate_hz
            if clip.rate_hz and rate_hz and not math.isclose(clip.rate_hz, rate_hz):
                # Fast cameras and many recorders store the rate of playback.
                self._stretch = float(clip.rate_hz / rate_hz)
                warn(f"{frames}: its times, at {float(clip.rate_hz):g} Hz, are scaled to --rate.")

    def times_s(self) -> Array | None:
        """Each frame's time, without decoding: a video's by its stated rate. None if uncounted."""
        if folder := self._folder:
            if not self.even:
                return np.array(folder.times_s or np.divide(folder.numbers, self._rate_hz), float)
        elif isinstance(clip := self._source, video.Video) and clip.rate_hz and self.count:
            return np.arange(self.count) * (self._stretch / float(clip.rate_hz))
        return np.arange(self.count) / self._rate_hz if self.count else None

    def extra_columns(self) -> tuple[str, ...]:
        """Tables made from a folder say which file each row came from."""
        return ("file",) if self._folder else ()

    def extra_cells(self, frame: ImageFrame) -> tuple[str, ...]:
        return (text_cell(frame.name),) if self._folder else ()

    def __iter__(self) -> Iterator[ImageFrame]:
        return self.frames(0)

    def frames(self, start: int) -> Iterator[ImageFrame]:
        """From that index on. A stack goes straight there, and a folder to that file."""
        pages = self._of_rig_size(self._pages(start))
        bad: list[_Page] = []
        for page in pages:
            if not isinstance(page.pixels, AirtruthError):
                return self._numbered(chain(bad, [page], pages), start)
            # A new error, since the old one's traceback holds on to the decoder's buffers.
            bad.append(page._replace(pixels=AirtruthError(str(page.pixels))))
        if start:
            return self._numbered(bad, start)
        if len(bad) <= 1:
            raise AirtruthError(str(bad[0].pixels) if bad else "No frames were given.")
        raise AirtruthError(
            f"{self._path}: none of its {len(bad)} frames is usable. {bad[0].pixels}"
        )

    def _of_rig_size(self, pages: Iterator[_Page]) -> Iterator[_Page]:
        """Sums the cells of raw colour frames that are twice the rig's size, as a Pi does."""
        size, raw = self._size, None
        for page in pages:
            pixels = page.pixels
            if size is None or isinstance(pixels, AirtruthError) or pixels.shape == size[::-1]:
                yield page
                continue
            from airtruth_kernels.cells import RawFrames

            raw = raw or RawFrames(*size)
            if (summed := raw.fit(pixels)) is pixels:
                place = os.path.join(self._path, page.name) if self._folder else self._path
                fault = wrong_size((pixels.shape[1], pixels.shape[0]), size)
                yield page._replace(pixels=AirtruthError(f"{place}: {fault}"))
            else:
                yield page._replace(pixels=summed.copy())

    def _pages(self, start: int) -> Iterator[_Page]:
        name = os.path.basename(self._path)
        if self._folder:
            yield from self._folder_pages(self._folder, start)
        elif isinstance(self._source, video.Video):
            for time_s, pixels in islice(self._source, start, None):
                yield _Page(name, time_s and time_s * self._stretch, pixels)
        elif isinstance(self._source, Stack):
            yield from (_Page(name, None, pixels) for pixels in self._source.frames(start))
        elif self._source is None:
            for pixels in islice(read_pages(self._path, self._size), start, None):
                yield _Page(name, None, pixels)
        else:
            for index, array in islice(enumerate(self._source), start, None):
                yield _Page(name, None, _given(index, array, self._size))

    def _folder_pages(self, folder: Timeline, start: int) -> Iterator[_Page]:
        times_s = None if self.even else self.times_s()
        for index, pages in enumerate(_decoded_ahead(self.files[start:], self._size), start):
            name = folder.names[index]
            time_s = None if times_s is None else float(times_s[index])
            for page, pixels in enumerate(pages):
                if page and not self.even:
                    raise AirtruthError(
                        f"{self.files[index]}: has several pages, and its name times only one. "
                        "Number the files 1, 2, 3 and so on, or give them one at a time."
                    )
                yield _Page(name, time_s, pixels)

    def _numbered(self, pages: Iterable[_Page], start: int) -> Iterator[ImageFrame]:
        unreadable = 0
        shapes: set[tuple[int, ...]] = set()
        for index, (name, time_s, page) in enumerate(pages, start):
            time_s = index / self._rate_hz if time_s is None else time_s
            if isinstance(page, AirtruthError):
                unreadable += 1
                if unreadable <= MAX_WARNINGS:
                    warn(f"frame {index} is unreadable. {page}")
                elif unreadable == MAX_WARNINGS + 1:
                    warn("more frames are unreadable; the table lists them.")
                yield ImageFrame(index, name, None, time_s)
                continue
            if shapes and page.shape not in shapes:
                warn(
                    f"frame {index}, {name}, is {page.shape[1]} by {page.shape[0]} pixels, unlike "
                    "those before it. Give --rig to reject frames of the wrong size."
                )
            shapes.add(page.shape)
            yield ImageFrame(index, name, page, time_s)


def _given(index: int, frame: ArrayLike, size: Size | None) -> Pixels:
    array = np.asarray(frame)
    try:
        if array.ndim not in (2, 3):
            raise BadImage(f"has shape {array.shape}. Give a list of (height, width) arrays.")
        check_size((array.shape[1], array.shape[0]), size)
        return to_grey(array)
    except BadImage as error:
        raise AirtruthError(f"frame {index}: {error}") from None


def _decoded_ahead(
    files: list[str], size: Size | None
) -> Iterator[Iterator[Pixels | AirtruthError]]:
    """Each file's pages, the first of them decoded ahead on every core."""

    def start(file: str) -> Iterator[Pixels | AirtruthError]:
        pages = read_pages(file, size)
        return chain([next(pages)], pages)

    workers = min(local_cores(), MAX_DECODERS)
    if workers == 1:
        yield from map(start, files)
        return
    waiting: deque[Future[Iterator[Pixels | AirtruthError]]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for file in files:
            waiting.append(pool.submit(start, file))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _image_names(folder: str) -> list[str]:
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
            "it, or name a video, a .npy stack or a spots table itself."
        )
    return names
