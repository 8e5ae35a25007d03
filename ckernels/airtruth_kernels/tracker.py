"""The attitude kernel: one call a frame, from pixels to quaternion."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from airtruth_models.errors import AirtruthError
from airtruth_models.protocol.telemetry import encode_fix, encode_no_fix
from airtruth_models.rig import RigModel
from airtruth_models.rotation import ARCSEC_PER_RAD

from ._native import ffi, lib
from .cells import RawFrames
from .detector import new_detector
from .drift import Drift
from .frame import bind_frame
from .layout import flat_layout
from .status import STATUS_WORDS

_FIX = ffi.typeof("at_fix *")
_DOUBLES = ffi.typeof("double[]")
_new = ffi.new
_track_frame = lib.at_track_frame_at
_NO_TIME = math.nan


class Fix:
    """One frame's answer. Unless `status` is "ok", `leds` is 0 and the measurements are None."""

    # Fields are converted when read, which keeps them off the per-frame path.
    __slots__ = ("_raw",)

    def __init__(self, raw: Any) -> None:
        self._raw = raw

    @property
    def status(self) -> str:
        """The word "ok", or one for why there is no attitude."""
        return STATUS_WORDS[self._raw.status]

    @property
    def quaternion(self) -> tuple[float, float, float, float] | None:
        """(w, x, y, z), with v_N = R(q) v_B. The sign follows the previous answer."""
        if self._raw.status:
            return None
        w, x, y, z = self._raw.quaternion
        return (w, x, y, z)

    @property
    def covariance_rad2(self) -> NDArray[np.float64] | None:
        """3 by 3, of a small rotation about the axes of N."""
        if self._raw.status:
            return None
        xx, yy, zz, xy, xz, yz = self._raw.covariance_rad2
        return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])

    @property
    def sigma_arcsec(self) -> tuple[float, float, float] | None:
        """One standard deviation about each axis of N, with the rig's own errors and drift."""
        if self._raw.status:
            return None
        variance_rad2 = self._raw.covariance_rad2
        return (
            math.sqrt(variance_rad2[0]) * ARCSEC_PER_RAD,
            math.sqrt(variance_rad2[1]) * ARCSEC_PER_RAD,
            math.sqrt(variance_rad2[2]) * ARCSEC_PER_RAD,
        )

    @property
    def white_sigma_arcsec(self) -> tuple[float, float, float] | None:
        """The part of `sigma_arcsec` that changes from frame to frame, and so reaches rates."""
        if self._raw.status:
            return None
        x, y, z = (math.sqrt(variance) * ARCSEC_PER_RAD for variance in self._raw.white_rad2)
        return (x, y, z)

    @property
    def drift_px(self) -> float | None:
        """How far the image has moved since calibration; 0 unless that is significant."""
        return None if self._raw.status else float(self._raw.drift_px)

    @property
    def correction_arcsec(self) -> float | None:
        """How much the correction of drift has changed this attitude."""
        return None if self._raw.status else float(self._raw.correction_rad * ARCSEC_PER_RAD)

    @property
    def fixed_leds(self) -> int:
        """How many fixed LEDs were seen and trusted."""
        return int(self._raw.fixed_leds)

    @property
    def rms_px(self) -> float | None:
        """The root mean square distance from each spot to its projected LED."""
        return None if self._raw.status else float(self._raw.rms_px)

    @property
    def leds(self) -> int:
        """How many LEDs the attitude rests on."""
        return int(self._raw.leds)

    @property
    def led_mask(self) -> int:
        """Bit i is set if the rig's LED i was used, counting board after board."""
        return int(self._raw.led_mask)

    @property
    def searched(self) -> bool:
        """Whether the whole frame had to be examined, not only windows round the LEDs."""
        return bool(self._raw.searched)

    def __repr__(self) -> str:
        return f"Fix(status={self.status!r}, quaternion={self.quaternion}, leds={self.leds})"


def _c_rig(model: RigModel, fixed_seen: list[int]) -> Any:
    if len(model.leds_from_pivot_m) > lib.AT_MAX_LEDS:
        raise AirtruthError(f"the rig has over {lib.AT_MAX_LEDS} LEDs; leave some out")
    camera, unmodelled, fixed = model.camera, model.unmodelled, model.fixed
    fields = {
        "width_px": camera.width_px,
        "height_px": camera.height_px,
        "focal_px": list(camera.focal_px),
        "center_px": list(camera.center_px),
        "radial": list(camera.radial),
        "pivot_in_camera_m": list(model.pivot_in_camera_m),
        "min_cos_tilt": math.cos(math.radians(model.max_tilt_deg)),
        "max_residual_px": model.tracker.max_residual_px,
        "min_cos_step": math.cos(math.radians(model.tracker.max_step_deg)),
        "led_count": len(model.leds_from_pivot_m),
        "leds_from_pivot_m": [list(led_m) for led_m in model.leds_from_pivot_m],
        "tangential": list(camera.tangential),
        "readout_s": camera.readout_s,
        "unmodelled_px": unmodelled.led_px,
        "unmodelled_rad": [sigma / ARCSEC_PER_RAD for sigma in unmodelled.attitude_arcsec],
        "unmodelled_pivot_m": list(unmodelled.pivot_m),
        "fixed_count": len(fixed_seen),
        "fixed_px": [list(fixed.seen_px[i]) for i in fixed_seen],
        "fixed_z_m": [fixed.leds_m[i][2] for i in fixed_seen],
        "leave_drift": not model.tracker.correct_drift,
    }
    if field := camera.field:
        knots_px = np.reshape(np.transpose([field.x_px, field.y_px]), (field.rows, -1, 2)).tolist()
        fields.update(field_columns=field.columns, field_rows=field.rows, field_px=knots_px)
    return ffi.new("at_rig *", fields)


class KernelTracker:
    """Owns the kernel's memory for one rig. It serves one thread at a time."""

    def __init__(self, model: RigModel, portable: bool = False) -> None:
        self._model, self._camera = model, model.camera
        self._fixed_seen = [i for i, pixel in enumerate(model.fixed.seen_px) if len(pixel)]
        self._detector = new_detector(model.detector, portable)
        self._memory = ffi.new("double[]", lib.at_tracker_bytes() // 8 + 1)
        self._tracker = ffi.cast("at_tracker *", self._memory)
        self._frame = ffi.new("at_frame *")
        self._raw_frames: RawFrames | None = None
        c_rig = _c_rig(model, self._fixed_seen)
        if lib.at_tracker_init(self._tracker, c_rig, self._detector) != lib.AT_OK:
            raise AirtruthError(
                "the rig has a value that is out of range or not finite, or under "
                f"{lib.AT_MIN_LEDS} LEDs; correct the rig file"
            )

    def process(self, frame: NDArray[Any], time_s: float | None = None) -> Fix:
        """The attitude in a 2-D uint8 or uint16 frame of the rig's size. Rows may be padded.

        `time_s` is the middle of the exposure, on any steady clock. A rolling shutter is corrected
        best with it. A colour sensor's raw frame may also have twice the rig's size, as it does if
        the rig was calibrated on a Pi.
        """
        raw, stamp_s = _new(_FIX), _NO_TIME if time_s is None else time_s
        _alive = bind_frame(self._frame, self._raw_frames.fit(frame) if self._raw_frames else frame)
        if _track_frame(self._tracker, self._frame, stamp_s, raw) < 0:
            raw_frames = RawFrames(self._camera.width_px, self._camera.height_px)
            if raw_frames.fit(frame) is frame:
                raise self._wrong_size("or crop padded rows with frame[:, :width]")
            self._raw_frames = raw_frames
            return self.process(frame, time_s)
        return Fix(raw)

    def process_spots(self, spots_px: ArrayLike, time_s: float | None = None) -> Fix:
        """The attitude from one frame's unlabelled spots: n rows of (x, y), in any order."""
        xy_px = np.ascontiguousarray(spots_px, dtype=np.float64)
        if xy_px.size and (xy_px.ndim != 2 or xy_px.shape[1] != 2):
            raise AirtruthError(f"the spots have shape {xy_px.shape}; give n rows of (x, y)")
        raw = _new(_FIX)
        stamp_s = _NO_TIME if time_s is None else time_s
        lib.at_track_spots_at(
            self._tracker, ffi.from_buffer(_DOUBLES, xy_px), xy_px.size // 2, stamp_s, raw
        )
        return Fix(raw)

    @property
    def drift(self) -> Drift:
        """How the camera has moved since calibration, as of the latest frame."""
        raw = _new("at_drift *")
        lib.at_tracker_drift(self._tracker, raw)
        return Drift(raw, self._model, [i + 1 for i in self._fixed_seen])

    def reset(self) -> None:
        """Forget the previous attitudes and the drift, as between two recordings."""
        lib.at_tracker_reset(self._tracker)

    def _wrong_size(self, other_remedy: str) -> AirtruthError:
        return AirtruthError(
            f"the frame is {self._frame.width_px} by {self._frame.height_px} pixels, but the "
            f"rig's camera is {self._camera.width_px} by {self._camera.height_px}; use the rig "
            f"of this camera mode, {other_remedy}"
        )


class WireTracker(KernelTracker):
    """Gives each fix as the protocol sends it, without making a `Fix` on the way."""

    def __init__(self, model: RigModel) -> None:
        super().__init__(model)
        self._fix = _new(_FIX)
        self._fix_bytes = ffi.buffer(self._fix)

    def from_pixels(self, frame: NDArray[Any], time_s: float = _NO_TIME) -> bytes:
        _alive = bind_frame(self._frame, frame)
        if _track_frame(self._tracker, self._frame, time_s, self._fix) < 0:
            raise self._wrong_size("or start the device with that --size")
        return _encoded(self._fix_bytes)

    def from_spots(self, spots_px: ArrayLike, time_s: float = _NO_TIME) -> bytes:
        self._fix[0] = self.process_spots(spots_px, time_s)._raw[0]
        return _encoded(self._fix_bytes)


_unpack_fix, _AT = flat_layout("at_fix")
_STATUS, _MASK, _SEARCHED = _AT["status"], _AT["led_mask"], _AT["searched"]
_QUALITY = slice(_AT["white_rad2"], _AT["fixed_leds"] + 1)


def _encoded(fix_bytes: Any) -> bytes:
    values = _unpack_fix(fix_bytes)
    if values[_STATUS]:
        return encode_no_fix(values[_STATUS])
    return encode_fix(values, values[_MASK], values[_SEARCHED], values[_QUALITY])


def measured_spots(
    tracker: KernelTracker,
) -> list[tuple[float, float, float, float, float, int, int]]:
    """The latest frame's spots, or those in its windows, each with its LED's index or -1 last."""
    count, leds = ffi.new("int32_t *"), ffi.new("int8_t **")
    spots = lib.at_tracker_spots(tracker._tracker, count, leds)
    return [
        (s.x_px, s.y_px, s.flux_counts, s.peak_counts, s.sigma_px, s.saturated, leds[0][i])
        for i, s in enumerate(spots[0 : count[0]])
    ]
