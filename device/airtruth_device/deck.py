"""A Lighthouse deck on a serial port: its start from the bootloader, its bytes and its sweeps.

Both generators never wait, so that the device's loop can poll them.
"""

import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from typing import Any

import serial

from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.deck.decoder import Decoder
from airtruth_models.lighthouse.deck.framing import BOUNDARY

from .ports import cause

BAUD = 230_400
_BOOTLOADER_BAUDS = (115_200, 113_200)  # the latter is a bug of its version 1
_ENABLE_AND_BOOT = b"\xbc\x00"
_BREAK_S = 0.02
_SENDING_S = 0.03  # a USB adapter may hold bytes for 16 ms, and must send them at the old rate
_LISTEN_S = 0.7  # a running deck sends a boundary every half second, even in the dark
_BOOT_S = 1.5
_SILENCE_S = 3.0
_READ_BYTES = 4096


def deck_bytes(name: str) -> Generator[bytes, None, None]:
    """What has arrived, often nothing, from the first boundary on. `name` is a path or a URL."""
    try:
        port = serial.serial_for_url(name, BAUD, timeout=0, exclusive=True)
    except (OSError, ValueError) as error:
        raise AirtruthError(
            f"{name}: cannot be opened: {cause(error)}. Give the deck's serial port, such as "
            "/dev/ttyUSB0."
        ) from error
    try:
        yield from _start(port, name)
        heard_s = time.monotonic()
        while True:
            if data := port.read(_READ_BYTES):
                heard_s = time.monotonic()
            elif time.monotonic() - heard_s > _SILENCE_S:
                raise AirtruthError(
                    f"{name}: the deck fell silent. Check its power and wires, and start again."
                )
            yield data
    except OSError as error:
        raise AirtruthError(
            f"{name}: the deck was lost: {cause(error)}. Check its cable, and start again."
        ) from error
    finally:
        port.close()


def live_sweeps(name: str) -> Generator[tuple[float, tuple[Any, ...]] | None, None, None]:
    """For `SampleReplay`: the fields of a sample, due at once, or None while there is none."""
    decoder = Decoder()
    with closing(deck_bytes(name)) as chunks:
        for data in chunks:
            yield from ((0.0, (*sweep, 0.0, 0.0)) for sweep in decoder.feed(data))
            if not data:
                yield None


def _start(port: Any, name: str) -> Iterator[bytes]:
    """Nothing is sent to a deck that already runs, which could take it for a command."""
    heard = bytearray()
    for baud in (None, *_BOOTLOADER_BAUDS):
        if baud:
            yield from _boot(port, baud)
        end_s = time.monotonic() + (_BOOT_S if baud else _LISTEN_S)
        while (data := port.read(_READ_BYTES)) or time.monotonic() < end_s:
            heard += data
            if BOUNDARY in heard:
                yield bytes(heard[heard.index(BOUNDARY) :])
                return
            if len(heard) > BAUD:  # ten seconds of the line, with no boundary
                break
            yield b""
    if len(heard) > len(BOUNDARY):
        raise AirtruthError(
            f"{name}: sends bytes, but not a Lighthouse deck's. Check that it is the deck's port, "
            f"and that the adapter can run at {BAUD} baud."
        )
    raise AirtruthError(
        f"{name}: no deck answers. Check its power, and that TX and RX cross to the UART of its "
        "expansion header: the solder pads reach only the bootloader. Signals must stay at or "
        "below 3.0 V."
    )


def _boot(port: Any, baud: int) -> Iterator[bytes]:
    try:
        port.baudrate = baud
    except (ValueError, serial.SerialException):  # not every adapter has the odd rate
        port.baudrate = BAUD
        return
    for is_breaking in (True, False):
        with suppress(OSError):  # nor can every one break, which a fresh bootloader does not need
            port.break_condition = is_breaking
        yield from _pause(_BREAK_S)
    port.write(_ENABLE_AND_BOOT)
    yield from _pause(_SENDING_S)
    port.baudrate = BAUD


def _pause(seconds: float) -> Iterator[bytes]:
    end_s = time.monotonic() + seconds
    while time.monotonic() < end_s:
        yield b""
