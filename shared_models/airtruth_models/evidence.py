"""What one fitted frame says of the rate and of the pivot. ckernels/src/attitude/evidence.c is the
twin, and says how."""

from .attitude import led_pixel_and_gradients, to_camera
from .camera import project_gradients, row_delay_s
from .rig import RigModel
from .rotation import rotate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._types import Components
    from .attitude import Matches

_TURN, _RATE, _SHIFT, _RESIDUAL = 0, 3, 6, 9
# As if the rate were known to 1 rad/s, and the pivot to a metre, against 0.01 px of noise.
_PRIOR = 1e-4


class Evidence:
    """`matches` holds ideal pixels, and `q` is near their best fit.

    With the pivot held: the best step in the attitude, the rate that a rolling shutter shows, the
    inverse normal matrix, and the sum of squares. With the pivot free: its shift in C, how much
    that changes the attitude, and the sum of squares left.
    """

    def __init__(self, rig: RigModel, q: "Components", matches: "Matches") -> None:
        s = _sums(rig, q, matches)
        rolling = bool(rig.camera.readout_s)
        for k in range(_SHIFT if rolling else _RATE):
            _sweep(s, k)
        self.freedom = 2 * len(matches) - (6 if rolling else 3)
        self.turn_rad = s[_RESIDUAL][_TURN:_RATE]
        self.rate_rad_s = s[_RESIDUAL][_RATE:_SHIFT]
        self.inverse = [-s[i][j] for i, j in ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))]
        self.squares_px2 = max(s[_RESIDUAL][_RESIDUAL], 0.0)
        for k in range(_SHIFT, _RESIDUAL):
            _sweep(s, k)
        self.shift_m = s[_RESIDUAL][_SHIFT:_RESIDUAL]
        self.false_turn_rad = [self.turn_rad[i] - s[_RESIDUAL][i] for i in range(3)]
        self.free_squares_px2 = max(s[_RESIDUAL][_RESIDUAL], 0.0)


def _sums(rig: RigModel, q: "Components", matches: "Matches") -> list[list[float]]:
    rows = []
    for led, spot_px in matches:
        led_m = rig.leds_from_pivot_m[led]
        pixel, turn_x, turn_y = led_pixel_and_gradients(rig, q, led_m)
        shifts = project_gradients(rig.camera, to_camera(rig.pivot_in_camera_m, rotate(q, led_m)))
        delay_s = row_delay_s(rig.camera, spot_px[1])
        for axis, turn in enumerate((turn_x, turn_y)):
            by_rate = tuple([delay_s * part for part in turn])
            rows.append(turn + by_rate + shifts[axis] + (spot_px[axis] - pixel[axis],))
    sums = [[0.0] * (_RESIDUAL + 1) for _ in range(_RESIDUAL + 1)]
    for i in range(_RESIDUAL + 1):
        for j in range(i + 1):
            sums[i][j] = sums[j][i] = sum([row[i] * row[j] for row in rows])
        if _RATE <= i < _RESIDUAL:
            sums[i][i] += _PRIOR
    return sums


def _sweep(sums: list[list[float]], k: int) -> None:
    row, scale = list(sums[k]), 1.0 / sums[k][k]
    for i, weight in enumerate(row):
        sums[i] = [value - weight * scale * part for value, part in zip(sums[i], row)]
    for j, part in enumerate(row):
        sums[k][j] = sums[j][k] = part * scale
    sums[k][k] = -scale
