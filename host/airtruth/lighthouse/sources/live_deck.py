"""A deck on a serial port of this computer: its sweeps as they come, or its bytes into a file."""

import math
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from airtruth.files.console import tell, warn
from airtruth.files.text import PathLike
from airtruth.lighthouse.config import Config
from airtruth.link.outputs.table import live_file
from airtruth_device.deck import deck_bytes
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.deck.decoder import Decoder

from .deck_file import warn_of_damage, why_no_sweeps
from .recording import checked_against

_POLL_S = 0.005
_PATIENCE_BOUNDARIES = 10  # 5 s


def deck_samples(port: str, config: Config, seconds: float | None) -> Iterator[tuple[Any, ...]]:
    """The fields of wire.SAMPLE_FORMAT."""
    decoder, warned = Decoder(), False
    try:
        for data in _chunks(port, seconds):
            sweeps = decoder.feed(data)
            checked_against(config, port, decoder.generation, decoder.identities())
            yield from ((*sweep, 0.0, 0.0) for sweep in sweeps)
            if not (
                decoder.generation or warned or decoder.framer.boundaries < _PATIENCE_BOUNDARIES
            ):
                warned = True
                warn(f"{port}: so far {why_no_sweeps(decoder)}")
        yield from ((*sweep, 0.0, 0.0) for sweep in decoder.finish())
    finally:
        warn_of_damage(port, decoder)
    if not decoder.generation:
        raise AirtruthError(f"{port}: {why_no_sweeps(decoder)}")


def record_deck(port: str, path: PathLike, seconds: float | None) -> str:
    """Until the time is up or Ctrl-C is pressed. Returns what was heard, in words."""
    decoder, heard, seen = Decoder(), set[int](), set[int]()
    with live_file(path) as append, suppress(KeyboardInterrupt):
        for data in _chunks(port, seconds):
            append(data)
            seen.update(sweep[1] for sweep in decoder.feed(data))
            for station in sorted(decoder.identities().keys() - heard):
                heard.add(station)
                tell(f"Station {station} has sent its factory calibration.")
    warn_of_damage(port, decoder)
    if not seen:
        warn(f"{port}: {why_no_sweeps(decoder)}")
    for station in sorted(seen - heard):
        tell(f"Station {station} has not sent its whole factory calibration in this recording.")
    stations = ", ".join(map(str, sorted(seen))) or "none"
    return f"{decoder.framer.frames:,} pulses recorded. Stations seen: {stations}."


def _chunks(port: str, seconds: float | None) -> Iterator[bytes]:
    """The time counts from the deck's first bytes."""
    end_s = math.inf
    with closing(deck_bytes(port)) as chunks:
        for data in chunks:
            if data:
                end_s = min(end_s, time.monotonic() + (seconds or math.inf))
                yield data
            else:
                time.sleep(_POLL_S)
            if time.monotonic() > end_s:
                return
