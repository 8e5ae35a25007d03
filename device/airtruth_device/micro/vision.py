"""The core's eyes without the kernel: spots in, the Python update, an attitude out."""

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol.telemetry import STATUS_CODES, encode_fix, encode_no_fix, given_spots

from .identify import Identifier

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from airtruth_models.protocol.telemetry import Spot
    from airtruth_models.rig import DetectorSettings, RigModel

    from ..cameras.base import Frame

_NO_PIXELS = "this device works on spots, and cannot read pixels"


class SpotTracker:
    def __init__(self, rig: "RigModel") -> None:
        self._identifier = Identifier(rig)
        self._q = (1.0, 0.0, 0.0, 0.0)
        self._spots: list[tuple[float, float]] = []
        self._leds: dict[int, int] = {}

    def measure(self, frame: "Frame") -> bytes:
        if frame.spots is None:
            raise AirtruthError(_NO_PIXELS)
        self._spots = [spot[:2] for spot in given_spots(frame.spots)[1]]
        status, best = self._identifier.identify(self._spots)
        self._leds = {spot: led for led, spot in best.labels.items()} if best else {}
        if best is None:
            return encode_no_fix(STATUS_CODES[status])
        w, x, y, z = best.q
        same_sign = sum([a * b for a, b in zip(best.q, self._q)]) >= 0
        self._q = (w, x, y, z) if same_sign else (-w, -x, -y, -z)
        values = self._q + best.covariance_rad2 + (best.rms_px,)
        return encode_fix(values, sum([1 << led for led in best.labels]), 1)

    def skip(self) -> None:
        """Nothing but the sign is carried from frame to frame."""

    def labelled(self) -> "Sequence[Spot]":
        leds = self._leds
        return [(x, y, 0.0, 0.0, 0.0, 0, leds.get(i, -1)) for i, (x, y) in enumerate(self._spots)]

    def watch(self, time_us: int) -> str:
        """The drift watch needs NumPy."""
        return ""

    def drift(self) -> None:
        return None


class SpotVision:
    name = "python"

    def tracker(self, rig: "RigModel") -> SpotTracker:
        return SpotTracker(rig)

    def check(self, settings: "DetectorSettings") -> None:
        """Without pixels, no setting is used."""

    def detect(self, frame: "Frame", settings: "DetectorSettings") -> "tuple[int, Sequence[Spot]]":
        if frame.spots is None:
            raise AirtruthError(_NO_PIXELS)
        return given_spots(frame.spots)

    def reduce(self, frame: "Frame", region_px: "Sequence[int]", side_px: int) -> bytes:
        raise AirtruthError(_NO_PIXELS)
