"""Rigs for the demo, the benchmarks and the tests."""

from airtruth_device.simulation import reference

from .description import Board, Rig


def reference_rig() -> Rig:
    """The rig that the simulated camera shows, board by board."""
    return Rig(
        camera=reference.CAMERA,
        pivot_in_camera_m=reference.PIVOT_IN_CAMERA_M,
        body_origin_from_pivot_m=reference.BODY_ORIGIN_FROM_PIVOT_M,
        max_tilt_deg=reference.MAX_TILT_DEG,
        boards=tuple(
            Board(name, origin_m=origin_m, rotation_wxyz=(1.0, 0.0, 0.0, 0.0), leds_m=leds_m)
            for name, origin_m, leds_m in reference.BOARDS
        ),
    )
