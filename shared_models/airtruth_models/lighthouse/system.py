"""Base stations and the sensor deck.

Body: x forward, y left, z up. Station: x out of the front, z up.
"""

from ..record import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._types import Components

MAX_STATIONS = 16
# Bitcraze's deck.
SENSORS_M = (
    (-0.015, 0.0075, 0.0),
    (-0.015, -0.0075, 0.0),
    (0.015, 0.0075, 0.0),
    (0.015, -0.0075, 0.0),
)
# One turn of a second-generation rotor at 24 MHz, by station id, which is the channel less one.
_TURNS = (959, 957, 953, 949, 947, 943, 941, 939, 937, 929, 919, 911, 907, 901, 893, 887)
TURN_TICKS = tuple(500 * turn for turn in _TURNS)
# One sweep's factory calibration is a tuple in this order.
FACTORY_TERMS = ("phase", "tilt", "curve", "gibmag", "gibphase", "ogeemag", "ogeephase")
PERFECT = ((0.0,) * 7, (0.0,) * 7)


class Station(Record):
    """World point = origin_m + rotation · station point. `rotation` is three rows."""

    def __init__(
        self, origin_m: "Components", rotation: "Components", factory: "Components" = PERFECT
    ) -> None:
        self.origin_m = origin_m
        self.rotation = rotation
        self.factory = factory


class System(Record):
    def __init__(
        self, generation: int, stations: dict[int, Station], sensors_m: "Components" = SENSORS_M
    ) -> None:
        self.generation = generation
        self.stations = stations
        self.sensors_m = sensors_m
