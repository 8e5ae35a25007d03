"""Reads a video a frame at a time, through PyAV."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from airtruth_models.errors import AirtruthError

from .console import warn
from .extras import import_extra
from .pixels import BadImage, Pixels, Size, check_size, to_grey
from .text import PathLike, open_binary

SUFFIXES = (
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".y4m", ".nut", ".mts", ".mpg", ".wmv"),
    *(".h264", ".264", ".h265", ".hevc", ".mjpeg", ".mjpg"),
)
_SIGNATURES = re.compile(rb".{4}ftyp|RIFF.{4}AVI |\x1aE\xdf\xa3|YUV4MPEG2|\0\0\0\x01", re.DOTALL)
# FFmpeg also opens playlists, which name other files and addresses.
_CONTAINERS = "mov,matroska,avi,yuv4mpegpipe,nut,mpegts,mpeg,asf,h264,hevc,mjpeg,jpeg_pipe"
_WITHOUT_TIMES = ("h264", "hevc", "mjpeg", "jpeg_pipe")


def is_video(path: PathLike) -> bool:
    with open_binary(path) as stream:
        return bool(_SIGNATURES.match(stream.read(12))) or os.fspath(path).lower().endswith(
            SUFFIXES
        )


class Video:
    """`rate_hz` is the file's nominal rate, or None for a bare stream, which has no times."""

    def __init__(self, path: PathLike, size: Size | None = None) -> None:
        self._path, self._size = path, size
        self._av = import_extra("av", "video", f"{path}: reading a video")
        with self._open() as stream:
            check_size((stream.width, stream.height), size)
            self.count: int | None = stream.frames or None
            timed = stream.container.format.name not in _WITHOUT_TIMES
            self.rate_hz: Fraction | None = (timed and stream.guessed_rate) or None
            codec = stream.codec_context.codec
            if codec.lossy:
                # H.264's lossless mode exists only in this profile, which is not always lossless.
                does = "may move" if "4:4:4" in (stream.profile or "") else "moves"
                warn(
                    f"{path}: {codec.name} compression is lossy and {does} the spots, by more "
                    "than the sigmas can show. Record with FFV1, or uncompressed."
                )

    def __iter__(self) -> Iterator[tuple[float | None, Pixels | AirtruthError]]:
        """Each frame's time from the first, and its pixels. A bad one is yielded as its error."""
        with self._open() as stream:
            first, count, time_s = None, 0, None
            for count, (pts, frame) in enumerate(self._decoded(stream), 1):
                if self.rate_hz and pts is not None:
                    first = pts if first is None else first
                    time_s = _unrounded(pts - first, stream.time_base, self.rate_hz)
                elif self.rate_hz:
                    time_s = 0.0 if time_s is None else time_s + float(1 / self.rate_hz)
                try:
                    yield time_s, self._pixels(frame)
                except BadImage as error:
                    yield time_s, AirtruthError(f"{self._path}, frame {count - 1}: {error}")
            if not count:
                raise BadImage("holds no frame that can be decoded. Copy or record it again.")
            stated_s = (stream.container.duration or 0) / self._av.time_base
            if self.rate_hz and count != self.count and stated_s > (time_s or 0) + 3 / self.rate_hz:
                warn(
                    f"{self._path}: its frames end at {time_s:.2f} of {stated_s:.2f} s, so "
                    "it may be cut short."
                )

    @contextmanager
    def _open(self) -> Iterator[Any]:
        options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
        try:
            with (
                open_binary(self._path) as file,
                self._av.open(
                    file, "r", container_options=options, metadata_errors="replace"
                ) as video,
            ):
                if not video.streams.video or not video.streams.video[0].codec_context:
                    raise BadImage("holds no video that can be decoded. Convert it to FFV1.")
                yield video.streams.video[0]
        except BadImage as error:
            raise AirtruthError(f"{self._path}: {error}") from None
        except (self._av.FFmpegError, OSError) as error:
            raise AirtruthError(
                f"{self._path}: the video is corrupt or cut short ({error.strerror}). "
                "Copy or record it again."
            ) from None

    def _decoded(self, stream: Any) -> Iterator[tuple[int | None, Any]]:
        """None for a damaged frame, and for those up to the next key frame, which build on it."""
        stream.codec_context.thread_type = "SLICE"  # frame threads report errors late
        stream.codec_context.options = {"err_detect": "crccheck+explode"}
        damaged = False
        for packet in stream.container.demux(stream):
            try:
                frames = packet.decode()
            except self._av.FFmpegError:
                damaged = True
                yield packet.pts, None
                continue
            for frame in frames:
                damaged = packet.is_corrupt or frame.is_corrupt or (damaged and not frame.key_frame)
                yield frame.pts, None if damaged else frame

    def _pixels(self, frame: Any) -> Pixels:
        if frame is None:
            raise BadImage("is damaged, or is coded from a damaged frame. Copy the video again.")
        check_size((frame.width, frame.height), self._size)
        deep = frame.format.components[0].bits > 8
        if frame.format.is_rgb or frame.format.has_palette:
            return to_grey(frame.to_ndarray(format="rgb48le" if deep else "rgb24"))
        # Luma alone: colour is stored at half the resolution, and would shift the spots.
        return to_grey(frame.to_ndarray(format="gray16le" if deep else "gray"))


def _unrounded(ticks: int, tick_s: Fraction, rate_hz: Fraction) -> float:
    """Matroska rounds times to 1 ms, which would read as 2 % of jitter in rates at 55 Hz."""
    stamp_s = ticks * tick_s
    beat_s = round(stamp_s * rate_hz) / rate_hz
    return float(beat_s if abs(beat_s - stamp_s) <= tick_s / 2 else stamp_s)
