"""Rigs for the demo, the benchmarks and the tests."""

from airtruth_models.camera import Camera

from .rig import Board, Rig


def reference_rig() -> Rig:
    """The nominal camera and geometry of Ornati et al., arXiv 2312.08146, Table 3.

    The layout is our own: a cross of five LEDs at each corner of a square, and one more LED on the
    first board, without which every quarter turn would look the same.
    """
    arm_m, corner_m = 0.03, 0.105
    cross_m = tuple(
        (x * arm_m, y * arm_m, 0.0) for x, y in ((0, 0), (1, 0), (0, 1), (-1, 0), (0, -1))
    )
    corners = {"a": (-1, 1), "b": (1, 1), "c": (1, -1), "d": (-1, -1)}
    return Rig(
        camera=Camera(2048, 1536, focal_px=(3478.0, 3478.0), center_px=(1024.0, 768.0)),
        pivot_in_camera_m=(0.0, 0.0, 1.27),
        body_origin_from_pivot_m=(0.0, 0.0, 0.042),
        max_tilt_deg=32.0,
        boards=tuple(
            Board(
                name,
                origin_m=(x * corner_m, y * corner_m, 0.0),
                rotation_wxyz=(1.0, 0.0, 0.0, 0.0),
                leds_m=(*cross_m, (-0.05, 0.05, 0.0)) if name == "a" else cross_m,
            )
            for name, (x, y) in corners.items()
        ),
    )
