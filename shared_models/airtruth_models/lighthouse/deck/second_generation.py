"""Second-generation pulses to sweeps.

A beam crosses the deck as a group of pulses. The deck names the station of some, and gives one an
offset: the time since the rotor's turn began. It often fails at either, and some offsets are false.
The rotor keeps time to a few ticks a turn, so its beat checks each offset and stands in for one
that is missing.
"""

import math

from ..system import TURN_TICKS
from .framing import TICKS_PER_S, UNKNOWN
from .ootx import OotxReader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .framing import Pulse, Sweep

_GROUP_GAP_TICKS = 10_000  # as on the vehicle
_MAX_GROUP_PULSES = 32
# A sweep waits this long for the other of its turn: a third of a turn, and more at high elevations.
_WAIT_TICKS = 340_000
# Real starts of a turn miss the beat by under 20 ticks, and false ones by thousands.
_BEAT_TICKS, _BEAT_TICKS_PER_TURN = 100, 20
_MAX_CHECKED_TURNS = 100
_MAX_ASSUMED_TURNS = 10  # by when an unchecked beat is 0.3 mrad off
_PERIOD_MEMORY_TURNS = 32
_FRESH_TURNS = 3
_MAX_STEP_TICKS = 4000  # of a beam's place in its turn, from one turn to the next: 2.6 rad/s
_PLANES_APART_RAD = 2 * math.pi / 3
_MAX_LEAN_RAD = 1.7  # what elevation adds to that, or takes from it, within the field of view
_NEVER = -(10**12)


class _Crossing:
    """One beam's pulses, and the starts of the turn that their offsets claim."""

    def __init__(self, number: int, pulses: "list[Pulse]") -> None:
        self.number = number
        self.ticks = pulses[0][0]
        self.claims = [pulse[0] - pulse[5] for pulse in pulses if pulse[5] and pulse[3] == number]
        self.bits = [pulse[4] for pulse in pulses if pulse[3] == number]
        self.hits = {pulse[1]: pulse[0] for pulse in pulses}
        if len(self.hits) < len(pulses):
            # Of two hits, one is a reflection or another station's beam.
            sensors = [pulse[1] for pulse in pulses]
            self.hits = {s: ticks for s, ticks in self.hits.items() if sensors.count(s) == 1}


class _Station:
    def __init__(self, number: int) -> None:
        self.ootx = OotxReader()
        self.period_ticks = float(TURN_TICKS[number])
        self.start_ticks = _NEVER  # of the latest turn whose offset was confirmed
        self.bit_ticks = _NEVER  # and of the latest that gave its bit
        self.sweep_ticks = [_NEVER, _NEVER]  # when each plane last crossed the deck
        self.between_rad = math.pi  # the phase that parts the two planes
        self.previous: _Crossing | None = None

    def off_beat(self, ticks: int, since_ticks: int) -> tuple[int, float]:
        """The nearest whole number of turns, and the ticks left over."""
        turns = round((ticks - since_ticks) / self.period_ticks)
        return turns, ticks - since_ticks - turns * self.period_ticks

    def on_beat(self, ticks: int, since_ticks: int, max_turns: int) -> bool:
        turns, miss = self.off_beat(ticks, since_ticks)
        return 0 <= turns <= max_turns and abs(miss) < _BEAT_TICKS + _BEAT_TICKS_PER_TURN * turns

    def due(self, times: list[int]) -> list[int]:
        """When each plane is due that should cross near these times, going by its last crossing."""
        found = []
        for last_ticks in self.sweep_ticks:
            turns, miss = self.off_beat(times[0], last_ticks)
            ticks = times[0] - round(miss)
            near = min(abs(time - ticks) for time in times) < _MAX_STEP_TICKS * turns
            if near and turns <= _FRESH_TURNS:
                found.append(ticks)
        return found

    def confirm(self, start_ticks: int) -> None:
        turns, miss = self.off_beat(start_ticks, self.start_ticks)
        if turns == 1 and abs(miss) < _BEAT_TICKS:
            self.period_ticks += miss / _PERIOD_MEMORY_TURNS
        self.start_ticks = start_ticks


class SecondGeneration:
    generation = 2

    def __init__(self) -> None:
        self.sweeps: list[Sweep] = []
        self.stations: dict[int, _Station] = {}
        self._group: list[Pulse] = []
        self._waiting: list[_Crossing] = []

    def push(self, pulse: "Pulse") -> None:
        group = self._group
        if group and (
            abs(pulse[0] - group[-1][0]) > _GROUP_GAP_TICKS or len(group) == _MAX_GROUP_PULSES
        ):
            self._close_group()
            while self._waiting and abs(pulse[0] - self._waiting[0].ticks) > _WAIT_TICKS:
                self._measure(self._waiting.pop(0))
        self._group.append(pulse)

    def finish(self) -> None:
        if self._group:
            self._close_group()
        while self._waiting:
            self._measure(self._waiting.pop(0))

    def _close_group(self) -> None:
        """Shares the pulses out among the stations, whose beams may cross the deck together."""
        group, self._group = self._group, []
        anchors = [(pulse[0], pulse[3]) for pulse in group if pulse[3] != UNKNOWN]
        named = {number for _, number in anchors}
        if len(named) == 1 and len({pulse[1] for pulse in group}) == len(group) == 4:
            shares = {anchors[0][1]: group}
        else:
            expected = self._expected(group, named)
            # With no name to go by, two beams at once cannot be told apart.
            anchors += expected if named or len(expected) == 1 else []
            shares = {}
            for pulse in group if anchors else ():
                number = pulse[3] if pulse[3] != UNKNOWN else _likeliest(pulse, group, anchors)
                shares.setdefault(number, []).append(pulse)
        for number, pulses in shares.items():
            if number not in self.stations:
                self.stations[number] = _Station(number)
            self._waiting.append(_Crossing(number, pulses))

    def _expected(self, group: "list[Pulse]", named: set[int]) -> list[tuple[int, int]]:
        """The time and station of each other beam that is due."""
        times = [pulse[0] for pulse in group]
        others = [(n, station) for n, station in self.stations.items() if n not in named]
        return [(ticks, number) for number, station in others for ticks in station.due(times)]

    def _measure(self, crossing: _Crossing) -> None:
        station = self.stations[crossing.number]
        previous, station.previous = station.previous, crossing
        others = [other for other in self._waiting if other.number == crossing.number]
        others += [previous] if previous else []
        start = _start_of_turn(station, crossing, others)
        if start is None:
            return
        if crossing.bits and (turns := station.off_beat(start, station.bit_ticks)[0]):
            station.ootx.push(int(2 * sum(crossing.bits) > len(crossing.bits)), turns - 1)
            station.bit_ticks = start
        # A name that no offset bears out is often false, when it comes with only a pulse or two.
        sure = start in crossing.claims or len(crossing.hits) > 2 or station.due([crossing.ticks])
        if not (sure and crossing.hits):
            return

        rad_per_tick = 2 * math.pi / TURN_TICKS[crossing.number]
        phase = (crossing.ticks - start) * rad_per_tick
        phases = [(other.ticks - start) * rad_per_tick for other in others]
        phases = [other for other in phases if 0 < other < 2 * math.pi]
        if len(phases) == 1 and abs(abs(phases[0] - phase) - _PLANES_APART_RAD) < _MAX_LEAN_RAD:
            station.between_rad = (phases[0] + phase) / 2
        sweep = int(phase > station.between_rad)
        angles = [math.nan] * 4
        for sensor, ticks in crossing.hits.items():
            angles[sensor] = (ticks - start) * rad_per_tick - (sweep + 1) * _PLANES_APART_RAD
        station.sweep_ticks[sweep] = ticks = sum(crossing.hits.values()) // len(crossing.hits)
        time_s = ticks / TICKS_PER_S
        self.sweeps.append(
            (time_s, crossing.number, sweep, angles[0], angles[1], angles[2], angles[3])
        )


def _likeliest(pulse: "Pulse", group: "list[Pulse]", anchors: list[tuple[int, int]]) -> int:
    """The nearest station, of those that have not already been named for this sensor if any."""
    taken = [other[3] for other in group if other[1] == pulse[1]]
    return min((number in taken, abs(ticks - pulse[0]), number) for ticks, number in anchors)[2]


def _start_of_turn(station: _Station, crossing: _Crossing, others: list[_Crossing]) -> int | None:
    """By an offset that the beat or another crossing confirms, or else by the beat alone."""
    claims = [claim for other in others for claim in other.claims]
    in_this_turn = [claim for claim in claims if 0 < crossing.ticks - claim < station.period_ticks]
    for claim in crossing.claims + in_this_turn:
        if station.on_beat(claim, station.start_ticks, _MAX_CHECKED_TURNS):
            station.confirm(claim)
            return claim
    turns = int((crossing.ticks - station.start_ticks) // station.period_ticks)
    # A resting deck can repeat a false offset, so a living beat yields only to both planes at once.
    reach = 0 if 0 <= turns <= _FRESH_TURNS else 1
    for claim in crossing.claims:
        if any(station.on_beat(claim, other, reach) for other in claims):
            station.confirm(claim)
            return claim
    if 0 <= turns <= _MAX_ASSUMED_TURNS:
        return station.start_ticks + round(turns * station.period_ticks)
    return None
