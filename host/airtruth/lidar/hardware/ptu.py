"""The tilt axis of a FLIR PTU, after FLIR's E Series Command Reference Manual.

Nothing here saves a setting, lifts a limit, resets the unit or changes its speed.
"""

import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import serial

from airtruth.files.console import warn
from airtruth_models.errors import AirtruthError

FACTORY_BAUD = 9600

_REPLY_TIMEOUT_S, _QUIET_S, _POLL_S = 2.0, 0.1, 0.02
# A unit whose position stays the same for this long is not on its way.
_STALL_S = 3.0
# A unit with an encoder may come to rest a count or two from its target.
_NEAR_STEPS, _NEAR_S = 2, 0.3
# An axis that meets its limit says so at any moment, even inside another reply.
_LIMIT_MARK = re.compile(rb"!([TP])(?![a-z])")
# What comes before the mark is the command's echo.
_REPLY = re.compile(rb"([*!])([^\r\n]*)[\r\n]")
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?")
_RESET = "Reset it with its R command, which swings both axes to their ends."


class _Refusal(AirtruthError):
    """The unit has understood a command, and will not do it."""


@contextmanager
def open_ptu(port: str, baud: int) -> Iterator["Ptu"]:
    try:
        line = serial.serial_for_url(
            port, baud, timeout=_POLL_S, write_timeout=_REPLY_TIMEOUT_S, exclusive=True
        )
    except (OSError, ValueError, OverflowError) as error:
        raise AirtruthError(
            f"{port}: cannot be opened: {getattr(error, 'strerror', None) or error}. Give the tilt "
            "unit's serial port, and close other programs that use it."
        ) from None
    with line:
        yield Ptu(line, port)


class Ptu:
    """Positions are in the unit's steps, of `step_rad` each."""

    def __init__(self, line: serial.Serial, port: str) -> None:
        self._line, self._port = line, port
        self._heard = b""
        self._ready = self._moved = False
        # The space ends any half command that another program has left.
        self._write(" ")
        self._drain()
        # Terse replies, no echo, position control: all three last until the power goes off.
        for command in ("FT", "ED", "CI"):
            try:
                self._ask(command)
            except _Refusal as refusal:  # noise at a wrong rate can look like one
                raise AirtruthError(f"{refusal} Check --baud {line.baudrate}.") from None
        self._drain()
        self._ready = True
        self.step_rad = math.radians(self._number("TR") / 3600)
        self.lowest, self.highest = round(self._number("TN")), round(self._number("TX"))
        if not (self.step_rad > 0 and self.lowest < self.highest):
            raise AirtruthError(f"{port}: the tilt unit does not know its limits. {_RESET}")

    def position(self) -> int:
        return round(self._number("TP"))

    def move(self, target: int, check: Callable[[], None]) -> int:
        """Returns the position at which it has stopped. `check` is called on the way.

        The unit's own command to wait is not used, since it takes no halt until it has arrived.
        """
        if not self.lowest <= target <= self.highest:
            raise AirtruthError(f"{self._port}: position {target} is beyond the unit's limits.")
        self._moved = True
        self._ask(f"TP{target}")
        last, since_s = None, time.monotonic()
        while (position := self.position()) != target:
            check()
            if position != last:
                last, since_s = position, time.monotonic()
            standing_s = time.monotonic() - since_s
            if standing_s > _NEAR_S and abs(position - target) <= _NEAR_STEPS:
                break
            if standing_s > _STALL_S:
                short_deg = math.degrees(abs(target - position) * self.step_rad)
                raise AirtruthError(
                    f"{self._port}: the tilt stands {short_deg:.2f} degrees from its target. Check "
                    "that its speed (TS) is not 0, and that it obeys commands at once (I)."
                )
            time.sleep(_POLL_S / 2)
        return position

    def check_still(self, position: int) -> None:
        if abs(self.position() - position) > _NEAR_STEPS:
            raise AirtruthError(
                f"{self._port}: the tilt has moved during a scan. Check that nothing drives it."
            )

    def halt(self) -> None:
        """Raises nothing, since it runs while another failure is on its way."""
        if not self._moved:
            return
        self._ready = self._moved = False
        try:
            self._write("H ")
            # That answer cannot be told from one to an interrupted command, so it is asked again.
            self._drain()
            try:
                self._ask("H")
            except _Refusal:
                self._ask(f"TP{self.position()}")
        except AirtruthError:
            warn(f"{self._port}: the tilt unit did not confirm its halt. It may finish its move.")

    def _number(self, command: str) -> float:
        """A verbose unit puts words before a position, and after a resolution."""
        reply = self._ask(command)
        if not (found := _NUMBER.search(reply)):
            raise AirtruthError(
                f"{self._port}: the tilt unit answers {command} with {reply!r}, which is no "
                "number. Check the cable, and that no other program talks to it."
            )
        return float(found[0])

    def _ask(self, command: str) -> str:
        self._write(f"{command} ")
        return self._reply(command)

    def _reply(self, command: str) -> str:
        deadline_s = time.monotonic() + _REPLY_TIMEOUT_S
        while not (found := _REPLY.search(self._heard)):
            late = time.monotonic() > deadline_s
            if (not self._listen() and late) or time.monotonic() > deadline_s + _REPLY_TIMEOUT_S:
                raise AirtruthError(
                    f"{self._port}: the tilt unit does not answer {command}. Check its power and "
                    f"cable, that it has finished starting, and --baud {self._line.baudrate}."
                )
        self._heard = self._heard[found.end() :]
        text = found[2].decode("ascii", "replace").strip()
        if found[1] == b"!":
            raise _Refusal(f"{self._port}: the tilt unit refuses {command}: {text[:100]!r}.")
        return text

    def _listen(self) -> bool:
        with self._losses_explained():
            data = self._line.read(max(self._line.in_waiting, 1))
        self._heard += data
        # A mark at the very end may yet turn out to begin a refusal's first word.
        whole = len(self._heard) - bool(data)
        while (mark := _LIMIT_MARK.search(self._heard)) and mark.end() <= whole:
            self._heard = self._heard[: mark.start()] + self._heard[mark.end() :]
            whole -= len(mark[0])
            if self._ready and mark[1] == b"T":
                raise AirtruthError(
                    f"{self._port}: the tilt has met its limit, so its position is now unknown. "
                    f"Check that nothing blocks it. {_RESET}"
                )
            if self._ready:
                warn(f"{self._port}: the pan axis has met its limit. If it moved, scan again.")
        return bool(data)

    def _drain(self) -> None:
        """Forgets a greeting, or the answers to another program."""
        start_s = heard_s = time.monotonic()
        while time.monotonic() < min(heard_s + _QUIET_S, start_s + _REPLY_TIMEOUT_S):
            if self._listen():
                heard_s = time.monotonic()
        self._heard = b""

    def _write(self, text: str) -> None:
        with self._losses_explained():
            self._line.write(text.encode())

    @contextmanager
    def _losses_explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise AirtruthError(
                f"{self._port}: the line to the tilt unit was lost: {error}. Check its cable."
            ) from error
