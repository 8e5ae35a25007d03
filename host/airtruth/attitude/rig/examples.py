"""Rigs for the demo, the benchmarks and the tests."""

from airtruth_device.simulation import reference

from .description import Board, Rig


def starting_rig(span_m: float = reference.STARTER_SPAN_MM / 1000) -> Rig:
    """What `airtruth init` writes by default, with its layout scaled to a longer side."""

    def scaled_m(xy_mm: tuple[int, int]) -> tuple[float, float, float]:
        x, y = (round(mm * span_m / reference.STARTER_SPAN_MM, 4) for mm in xy_mm)
        return (x, y, 0.0)

    model, leds_m = reference.starter_model(), tuple(map(scaled_m, reference.STARTER_PATTERN_MM))
    boards = tuple(
        Board(name, scaled_m(corner_mm), (1.0, 0.0, 0.0, 0.0), leds_m)
        for name, corner_mm in reference.STARTER_CORNERS_MM.items()
    )
    above_m = (0.0, 0.0, model.leds_from_pivot_m[0][2])
    return Rig(model.camera, model.pivot_in_camera_m, above_m, model.max_tilt_deg, boards)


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
