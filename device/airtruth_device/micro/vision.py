"""The core's eyes without the kernel: spots in, the Python update, an attitude out."""

import math

from airtruth_models.camera import ideal_px
from airtruth_models.errors import AirtruthError
from airtruth_models.evidence import Evidence
from airtruth_models.protocol.telemetry import STATUS_CODES, encode_fix, encode_no_fix, given_spots
from airtruth_models.rotation import ARCSEC_PER_RAD, dot, nudge

from .identify import Candidate, Identifier

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from airtruth_models.protocol.telemetry import Spot
    from airtruth_models.rig import DetectorSettings, RigModel

    from ..cameras.base import Frame

_NO_PIXELS = "this device works on spots, and cannot read pixels"
# As in the kernel with its correction off: a shift of the pivot is significant at this chi-square,
# and makes a frame `displaced` if it costs 0.1 degree.
_MOVED_CHI2 = 25.0
_GROSS_RAD = 1.745e-3
_LEAST_BIAS_PX = 0.003
_TERMS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


class SpotTracker:
    def __init__(self, rig: "RigModel") -> None:
        self._rig = rig
        self._identifier = Identifier(rig)
        self._q = (1.0, 0.0, 0.0, 0.0)
        self._spots: list[tuple[float, float]] = []
        self._leds: dict[int, int] = {}

    def measure(self, frame: "Frame") -> bytes:
        if frame.spots is None:
            raise AirtruthError(_NO_PIXELS)
        self._spots = [spot[:2] for spot in given_spots(frame.spots)[1]]
        ideal = [ideal_px(self._rig.camera, spot) for spot in self._spots]
        status, best = self._identifier.identify(ideal)
        self._leds = {}
        return self._encoded(best) if best else encode_no_fix(STATUS_CODES[status])

    def _encoded(self, best: Candidate) -> bytes:
        evidence, unmodelled = Evidence(self._rig, best.q, best.matches), self._rig.unmodelled
        false_turn_rad = self._false_turn_rad(evidence)
        if dot(false_turn_rad, false_turn_rad) > _GROSS_RAD**2:
            return encode_no_fix(STATUS_CODES["displaced"])
        self._leds = {spot: led for led, spot in best.labels.items()}
        w, x, y, z = q = nudge(best.q, evidence.turn_rad)
        same_sign = sum([a * b for a, b in zip(q, self._q)]) >= 0
        self._q = (w, x, y, z) if same_sign else (-w, -x, -y, -z)

        # One frame cannot tell its white noise from the rig's errors, so all of it counts as both.
        white_px2 = evidence.squares_px2 / max(evidence.freedom - 2, 0.5)
        total_px2 = max(white_px2, unmodelled.led_px**2)
        covariance_rad2 = [
            total_px2 * term + false_turn_rad[i] * false_turn_rad[j]
            for term, (i, j) in zip(evidence.inverse, _TERMS)
        ]
        for i in range(3):
            covariance_rad2[i] += (unmodelled.attitude_arcsec[i] / ARCSEC_PER_RAD) ** 2
        quality = [white_px2 * term for term in evidence.inverse[:3]] + [0, 0, 0]
        values = self._q + tuple(covariance_rad2) + (best.rms_px,)
        return encode_fix(values, sum([1 << led for led in best.labels]), 1, quality)

    def _false_turn_rad(self, evidence: Evidence) -> "Sequence[float]":
        """What drift has put into the attitude, if this frame alone shows any."""
        freedom, unmodelled = evidence.freedom - 3, self._rig.unmodelled
        if freedom > 0 and any(
            abs(s) > 5 * u for s, u in zip(evidence.shift_m, unmodelled.pivot_m)
        ):
            misfit_px2 = evidence.free_squares_px2 / freedom
            variance_px2 = misfit_px2 + max(misfit_px2, max(unmodelled.led_px, _LEAST_BIAS_PX) ** 2)
            gain = max(evidence.squares_px2 - evidence.free_squares_px2, 0.0) / variance_px2
            if freedom * math.log(1.0 + gain / freedom) > _MOVED_CHI2:
                return evidence.false_turn_rad
        return (0.0, 0.0, 0.0)

    def skip(self) -> None:
        """Nothing but the sign is carried from frame to frame."""

    def labelled(self) -> "Sequence[Spot]":
        leds = self._leds
        return [(x, y, 0.0, 0.0, 0.0, 0, leds.get(i, -1)) for i, (x, y) in enumerate(self._spots)]

    def watch(self, time_us: int) -> str:
        """Only the kernel follows drift from frame to frame."""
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
