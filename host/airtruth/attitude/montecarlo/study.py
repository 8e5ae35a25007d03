"""What a study varies, and the columns of its results."""

from dataclasses import dataclass

from airtruth.attitude.rig.description import METHODS, Rig

TRUE_RIG, BUILT = "true_rig", "built"
PEERS = ("ippe", "p3p", "sqpnp")
TITLES = {
    "paper": "Paper's method",
    "refined": "Refined method",
    BUILT: "Refined, with real effects",
    TRUE_RIG: "True rig",
    "ippe": "IPPE",
    "p3p": "P3P",
    "sqpnp": "SQPnP",
}
ERRORS = ("tilt_arcsec", "yaw_arcsec", "aligned_tilt_arcsec", "aligned_yaw_arcsec")
RESIDUAL = "residual_px2"


@dataclass(frozen=True)
class Study:
    """All that a run depends on besides its number. Each run draws evenly from the two ranges."""

    rig: Rig
    noise_px: tuple[float, float] = (0.0, 0.3)
    led_error_mm: tuple[float, float] = (0.0, 0.2)
    rig_error: float = 1.0  # in units of the paper's Table 3
    calibration_frames: int = 350
    test_frames: int = 500
    method: tuple[str, ...] = tuple(sorted(METHODS))
    opencv: bool = False
    seed: int = 0
    effects: bool = False  # adds a solver; the others keep the paper's conditions

    @property
    def peers(self) -> tuple[str, ...]:
        return PEERS if self.opencv else ()

    @property
    def solvers(self) -> tuple[str, ...]:
        return (*self.method, TRUE_RIG, *self.peers, *[BUILT] * self.effects)

    @property
    def columns(self) -> list[str]:
        return [
            "noise_px",
            "led_error_mm",
            *(f"{method}_{RESIDUAL}" for method in self.method),
            *(f"{solver}_{error}" for solver in self.solvers for error in ERRORS),
        ]
