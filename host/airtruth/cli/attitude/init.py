"""`airtruth init`: a commented rig to start from."""

import os

import click

from airtruth.cli.options import Between, output_option
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import MAX_FIXED_LEDS, MIN_FIXED_LEDS

_SIDE = click.IntRange(64, 16384)


@click.command(context_settings={"show_default": True})
@click.argument("path", metavar="[RIG]", required=False)
@output_option("RIG", "The file, or - for standard output. [default: rig.toml]")
@click.option("--width-px", type=_SIDE, default=2048, help="The image's width.")
@click.option("--height-px", type=_SIDE, default=1536, help="The image's height.")
@click.option("--focal-mm", type=Between(0.5, 2000), default=12.0, help="The lens's focal length.")
@click.option("--pixel-um", type=Between(0.3, 100), default=3.45, help="The pixel pitch.")
@click.option(
    "--span-m", type=Between(0.02, 10), default=0.3, help="The longer side of the LED layout."
)
@click.option(
    "--led-height-m", type=Between(-10, 10), default=0.1, help="From the pivot up to the LEDs."
)
@click.option("--max-tilt-deg", type=Between(1, 180), default=30.0, help="The platform's range.")
@click.option(
    "--distance-m",
    type=Between(0.02, 100),
    help="From the camera to the pivot. [default: as near as the lens allows]",
)
@click.option(
    "--readout-ms",
    type=Between(0, 200),
    default=0.0,
    help="A rolling shutter's time from the first row to the last.",
)
@click.option(
    "--fixed-leds",
    type=click.IntRange(MIN_FIXED_LEDS, MAX_FIXED_LEDS),
    help="Place this many LEDs round the platform, to cancel drift. [default: none]",
)
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def init(
    path: str | None,
    output: str | None,
    width_px: int,
    height_px: int,
    focal_mm: float,
    pixel_um: float,
    span_m: float,
    led_height_m: float,
    max_tilt_deg: float,
    distance_m: float | None,
    readout_ms: float,
    fixed_leds: int | None,
    force: bool,
) -> None:
    """Write a commented rig file to start from.

    Its layout, four copies of one board of five LEDs, stays unambiguous with any two LEDs hidden.
    """
    from airtruth.attitude.design.review import review_layout
    from airtruth.attitude.design.starter import commented_text, starter_rig
    from airtruth.attitude.design.text import failed_checks
    from airtruth.attitude.rig.checks import check_rig
    from airtruth.files.console import tell, warn
    from airtruth.files.output import is_standard_output, text_output
    from airtruth_models.camera import Camera

    if path and output:
        raise click.UsageError("name the file once: as RIG or with -o.")
    path = path or output or "rig.toml"
    to_file = not is_standard_output(path)
    if to_file and os.path.isfile(path) and not force:
        raise AirtruthError(f"{path}: already exists. Choose another name, or add --force.")

    focal_px = round(1000 * focal_mm / pixel_um, 1)
    camera = Camera(width_px, height_px, (focal_px, focal_px), (width_px / 2, height_px / 2))
    camera = camera.replace(readout_s=round(readout_ms / 1000, 9))
    rig = starter_rig(camera, span_m, led_height_m, max_tilt_deg, distance_m, fixed_leds or 0)
    try:
        check_rig(rig)
        failed = failed_checks(review_layout(rig))
    except AirtruthError as error:
        raise AirtruthError(f"these options give no possible rig. {error}") from None
    with text_output(path) as stream:
        stream.write(commented_text(rig))
    if failed:
        warn(f"this rig fails on {', '.join(failed)}. `airtruth design` says why.")
    if to_file:
        tell(
            f"Wrote {path}, with the camera {rig.pivot_in_camera_m[2]:g} m from the pivot. "
            "Edit it, then check it with `airtruth design`."
        )
