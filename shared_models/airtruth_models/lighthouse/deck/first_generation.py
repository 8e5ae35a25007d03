"""First-generation pulses to sweeps.

Time is cut into slots of 1/120 s. Station 0 flashes at the start of each, and station 1 a little
later. A flash's width says whether its station sweeps in this slot, and with which rotor.
"""

import math

from .framing import TICKS_PER_S
from .ootx import OotxReader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .framing import Pulse, Sweep

SLOT_TICKS = 200_000
_TURN_TICKS = 2 * SLOT_TICKS
# These follow the vehicle, so that one geometry serves both.
_SECOND_FLASH_TICKS, _FLASH_SLACK_TICKS = 10_000, 2500
_TURN_SLACK_TICKS = 5000
_LEAST_FLASH_TICKS, _TICKS_PER_CODE = 1375, 250
_AXIS, _OOTX_BIT, _RESTS, _CODES = 1, 2, 4, 8

_MAX_SWEEP_WIDTH_TICKS = 1000  # a beam is over 512 wide within a metre of its station
_MAX_ANGLE_RAD = math.radians(75)  # beyond the field of view; there, a narrow pulse is a weak flash
_MAX_TURNS = 20  # between two flashes that time a rotor
_MAX_SLOTS = 1200  # over which the beat still tells the two stations apart
_NEVER = -(10**12)


class _Station:
    def __init__(self) -> None:
        self.ootx = OotxReader()
        self.flash_ticks = [_NEVER, _NEVER]  # the latest of each axis


class FirstGeneration:
    generation = 1

    def __init__(self) -> None:
        self.sweeps: list[Sweep] = []
        self.stations = {0: _Station(), 1: _Station()}
        self._flashes: list[tuple[int, int]] = []  # this slot's: ticks and width, by widest sensor
        self._hits: list[tuple[int, int]] = []  # ticks and sensor
        self._slot_ticks = _NEVER  # the start of the latest slot
        self._period_ticks = float(SLOT_TICKS)
        self._both_seen = False

    def push(self, pulse: "Pulse") -> None:
        ticks, sensor, width = pulse[:3]
        flashes = self._flashes
        since = ticks - flashes[0][0] if flashes else _NEVER
        if width < _MAX_SWEEP_WIDTH_TICKS:
            if 0 < since < SLOT_TICKS:
                self._hits.append((ticks, sensor))
        elif flashes and abs(ticks - flashes[-1][0]) < _FLASH_SLACK_TICKS:
            if width > flashes[-1][1]:
                flashes[-1] = (ticks, width)
        elif len(flashes) == 1 and abs(since - _SECOND_FLASH_TICKS) < _FLASH_SLACK_TICKS:
            flashes.append((ticks, width))
        else:
            self.finish()
            self._flashes = [(ticks, width)]

    def finish(self) -> None:
        """Closes the slot."""
        flashes, hits, self._flashes, self._hits = self._flashes, self._hits, [], []
        first = self._identify(flashes) if flashes else None
        if first is None:
            return
        sweeping = []
        for number, (ticks, width) in enumerate(flashes, first):
            code = (width - _LEAST_FLASH_TICKS) // _TICKS_PER_CODE
            if 0 <= code < _CODES:
                turn_ticks = self._time_rotor(self.stations[number], ticks, code)
                if turn_ticks and not code & _RESTS:
                    sweeping.append((number, code & _AXIS, ticks, turn_ticks))
        if len(sweeping) == 1:
            self._measure(hits, *sweeping[0])

    def _identify(self, flashes: "list[tuple[int, int]]") -> int | None:
        """The station of the slot's first flash. One that has only been seen alone counts as 0."""
        ticks = flashes[0][0]
        slots = round((ticks - self._slot_ticks) / self._period_ticks)
        late_ticks = ticks - self._slot_ticks - slots * self._period_ticks
        number: int | None = round(late_ticks / _SECOND_FLASH_TICKS)
        miss_ticks = late_ticks - (number or 0) * _SECOND_FLASH_TICKS
        if not (0 < slots < _MAX_SLOTS and abs(miss_ticks) < _FLASH_SLACK_TICKS):
            number = None
        if number == -1 and not self._both_seen:
            self.stations = {0: self.stations[1], 1: self.stations[0]}
        elif number == 0 and slots == 1:
            self._period_ticks += miss_ticks / 64  # averaged over half a second
        if len(flashes) == 2 or (number not in (0, 1) and not self._both_seen):
            number = 0
        if number not in (0, 1):
            return None
        self._both_seen = self._both_seen or number + len(flashes) == 2
        self._slot_ticks = ticks - number * _SECOND_FLASH_TICKS
        return number

    def _time_rotor(self, station: _Station, ticks: int, code: int) -> float | None:
        """The length of a turn, or None if the flash is off the beat of the axis that it names."""
        slots = round((ticks - max(station.flash_ticks)) / self._period_ticks)
        station.ootx.push(1 if code & _OOTX_BIT else 0, slots - 1)
        elapsed = ticks - station.flash_ticks[code & _AXIS]
        station.flash_ticks[code & _AXIS] = ticks
        turns = round(elapsed / _TURN_TICKS)
        if 0 < turns <= _MAX_TURNS and abs(elapsed / turns - _TURN_TICKS) < _TURN_SLACK_TICKS:
            return elapsed / turns
        return None

    def _measure(
        self, hits: "list[tuple[int, int]]", number: int, axis: int, flash: int, turn_ticks: float
    ) -> None:
        angles, times, counts = [math.nan] * 4, [0] * 4, [0] * 4
        for ticks, sensor in hits:
            angle = 2 * math.pi * (ticks - flash) / turn_ticks - math.pi / 2
            if abs(angle) < _MAX_ANGLE_RAD:
                counts[sensor] += 1
                # Of two hits, one is a reflection, and nothing says which.
                angles[sensor], times[sensor] = angle if counts[sensor] == 1 else math.nan, ticks
        if once := [times[sensor] for sensor in range(4) if counts[sensor] == 1]:
            time_s = sum(once) / len(once) / TICKS_PER_S
            self.sweeps.append((time_s, number, axis, angles[0], angles[1], angles[2], angles[3]))
