"""The parameters of a LiDAR and its tilt unit, named as in lidar.toml."""

from ..errors import AirtruthError
from ..record import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

FIXED, TURNING = "fixed", "turning"
ARMS = (FIXED, TURNING)
MAX_LAYERS = 256
# The gain, lag and delay of a drive that is where it says it is.
IDEAL_DRIVE = (1.0, 0.0, 0.0)


class Mount(Record):
    """`arm` says whether l2_m, from the tilt joint to the scan centre, turns with the tilt.

    The last three arguments describe the tilt's drive: see `chain.true_tilt`.
    """

    def __init__(
        self,
        arm: str,
        layer_angles_rad: "Sequence[float]",
        beta_offsets_rad: "Sequence[float]",
        tilt_offset_rad: float = 0.0,
        l1z_m: float = 0.0,
        l2_m: "Sequence[float]" = (0.0, 0.0, 0.0),
        lo_m: "Sequence[float]" = (0.0, 0.0, 0.0),
        pitch_rad: float = 0.0,
        roll_rad: float = 0.0,
        yaw_rad: float = 0.0,
        tilt_gain: float = 1.0,
        tilt_lag_rad: float = 0.0,
        tilt_delay_s: float = 0.0,
    ) -> None:
        self.arm = arm
        self.layer_angles_rad = tuple(layer_angles_rad)
        self.beta_offsets_rad = tuple(beta_offsets_rad)
        self.tilt_offset_rad = tilt_offset_rad
        self.l1z_m = l1z_m
        self.l2_m = tuple(l2_m)
        self.lo_m = tuple(lo_m)
        self.pitch_rad = pitch_rad
        self.roll_rad = roll_rad
        self.yaw_rad = yaw_rad
        self.tilt_gain = tilt_gain
        self.tilt_lag_rad = tilt_lag_rad
        self.tilt_delay_s = tilt_delay_s


def to_values(mount: Mount) -> "tuple[float, ...]":
    """The numbers of the geometry, in the constructor's order."""
    return (
        mount.layer_angles_rad
        + mount.beta_offsets_rad
        + (mount.tilt_offset_rad, mount.l1z_m)
        + mount.l2_m
        + mount.lo_m
        + (mount.pitch_rad, mount.roll_rad, mount.yaw_rad)
    )


def drive_values(mount: Mount) -> "tuple[float, ...]":
    return mount.tilt_gain, mount.tilt_lag_rad, mount.tilt_delay_s


def value_count(layers: int) -> int:
    return 2 * layers + 11


def from_values(
    arm: str, values: "Sequence[float]", drive: "Sequence[float]" = IDEAL_DRIVE
) -> Mount:
    layers = (len(values) - value_count(0)) // 2
    v = values[2 * layers :]
    angles, offsets = values[:layers], values[layers : 2 * layers]
    return Mount(arm, angles, offsets, v[0], v[1], v[2:5], v[5:8], v[8], v[9], v[10], *drive)


def layer_index(mount: Mount, layer: float) -> int:
    count = len(mount.layer_angles_rad)
    if not 0 <= layer < count or layer != int(layer):
        raise AirtruthError(
            f"layer {layer} is unknown: the parameters have layers 0 to {count - 1}. "
            "Give one layer angle for each layer of the LiDAR."
        )
    return int(layer)
