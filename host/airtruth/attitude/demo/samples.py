"""Recordings of the rig that `airtruth init` writes, for trying the commands without hardware."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.integrate import solve_ivp

from airtruth.arrays import Floats
from airtruth.attitude.calibration.perturbation import draw_true_rig
from airtruth.attitude.dynamics.body import STANDARD_GRAVITY_M_S2
from airtruth.attitude.rig.examples import starting_rig
from airtruth_device.simulation import ORDINARY, Scene, waving
from airtruth_device.simulation.motion import Motion, from_yaw_pitch_roll
from airtruth_models.rotation import conjugate, cross, multiply, rotate

from .experiment import LED_SIGMA_M, RATE_HZ

NAMES = WAVING, SWING, BODY = "waving.csv", "swing.csv", "body.toml"
NOISE_PX = 0.007
WAVING_S, WAVING_RATE_HZ = 40, 11
SWING_S = 40

MASS_KG = 18.0
INERTIA_KG_M2 = np.array([[0.52, 0.02, -0.01], [0.02, 0.61, 0.03], [-0.01, 0.03, 0.83]])
COM_OFFSET_UM = (40, -25, -400)
# No camera hangs quite plumb.
UP_IN_N = (0.008, -0.006, 0.99995)

BODY_HEADING = (
    "# The simulated platform of `airtruth demo`, which replaces this file when it runs.\n"
)
BODY_TEXT = f"""\
{BODY_HEADING}# In {SWING}, its centre of mass is at {COM_OFFSET_UM} um from the pivot.
mass_kg = {MASS_KG}
inertia_kg_m2 = {INERTIA_KG_M2.tolist()}  # about the pivot, in B
""" + "".join(
    f'\n[[masses]]\nname = "{name}"\nmass_kg = 0.5\naxis = {axis}\n'
    for name, axis in zip("xyz", np.eye(3, dtype=int).tolist(), strict=True)
)


def sample_files() -> dict[str, Iterable[str]]:
    """Each file's lines, by its name."""
    true = draw_true_rig(starting_rig(), np.random.default_rng(3), LED_SIGMA_M).model()
    by_hand, free = (Scene(true, ORDINARY, m) for m in (waving(true.max_tilt_deg), _free_swing()))
    return {
        BODY: [BODY_TEXT],  # first, since it marks the folder as the demo's
        WAVING: _spots_table(by_hand, np.arange(WAVING_S * WAVING_RATE_HZ) / WAVING_RATE_HZ),
        SWING: _spots_table(free, np.arange(SWING_S * RATE_HZ) / RATE_HZ),
    }


def _spots_table(scene: Scene, times_s: Floats) -> Iterator[str]:
    yield "frame,x_px,y_px,time_s\n"
    frames = scene.spot_sets(times_s, np.random.default_rng(len(times_s)), noise_px=NOISE_PX)
    for number, (frame, time_s) in enumerate(zip(frames, times_s, strict=True)):
        yield "".join(f"{number},{x:.4f},{y:.4f},{time_s:.6f}\n" for x, y in frame.xy_px.tolist())


def _free_swing() -> Motion:
    """The platform is tipped, given a slow spin, and let go."""
    moment_nm = 1e-6 * MASS_KG * STANDARD_GRAVITY_M_S2 * np.array(COM_OFFSET_UM)
    inverse = np.linalg.inv(INERTIA_KG_M2)

    def slope(_: float, state: Floats) -> Floats:
        q, rate = list(state[:4]), list(state[4:])
        gravity_nm = cross(rotate(conjugate(q), UP_IN_N), list(moment_nm))
        torque_nm = np.add(gravity_nm, cross(list(INERTIA_KG_M2 @ rate), rate))
        return np.concatenate([0.5 * np.array(multiply(q, [0.0, *rate])), inverse @ torque_nm])

    start = np.concatenate([from_yaw_pitch_roll(0.4, -0.1, 0.15), [0.02, 0.03, 0.12]])
    path = solve_ivp(
        slope, (0, SWING_S), start, "DOP853", dense_output=True, rtol=1e-11, atol=1e-13
    )
    solution = path.sol
    assert solution
    return lambda time_s: solution(np.ravel(time_s))[:4].T.reshape(*np.shape(time_s), 4)
