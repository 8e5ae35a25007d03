"""`airtruth demo`."""

from pathlib import Path

import click

from airtruth.attitude.rig.file import rig_text
from airtruth.attitude.tables.attitude import attitude_header, attitude_line
from airtruth.files.output import binary_output, check_output, text_output
from airtruth.reporting.plots import png_bytes
from airtruth_models.errors import AirtruthError

TABLE, PLOT, RIG, FRAME = "attitude.csv", "attitude.png", "rig.toml", "frame.png"
ROUGH, REPORT = "rough.toml", "calibration.html"
FILES = (ROUGH, RIG, REPORT, TABLE, PLOT, FRAME)
RIG_HEADING = "# The simulated rig of `airtruth demo`, which replaces this file when it runs.\n"


@click.command()
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="airtruth-demo",
    show_default=True,
    metavar="DIR",
    help="The folder for the rigs, the calibration report, the attitudes, a plot and a frame.",
)
def demo(folder: Path) -> None:
    """Calibrate and track a simulated platform, and report accuracy and latency."""
    # Late, because `airtruth --help` imports every command.
    from PIL import Image

    from airtruth.attitude.calibration.report import report_html
    from airtruth.attitude.demo.experiment import (
        rough_rig,
        simulate_and_calibrate,
        simulate_and_track,
        true_rig,
    )
    from airtruth.attitude.demo.summary import calibration_summary, plot, summary

    _prepare(folder)
    rough, true = rough_rig(), true_rig()
    result = simulate_and_calibrate(rough, true)
    rig = result.rig
    click.echo(calibration_summary(result, true) + "\n")
    run = simulate_and_track(rig, true)

    for name, content in ((RIG, rig), (ROUGH, rough)):
        with text_output(folder / name) as text:
            text.write(RIG_HEADING + rig_text(content))
    with binary_output(folder / REPORT) as binary:
        binary.write(report_html(result, "Calibration of a simulated rig"))
    with text_output(folder / TABLE) as text:
        text.write(attitude_header())
        for frame, (time_s, fix) in enumerate(zip(run.time_s, run.fixes, strict=True)):
            text.write(attitude_line(frame, float(time_s), fix))
    with binary_output(folder / PLOT) as binary:
        binary.write(png_bytes(plot(run)))
    with binary_output(folder / FRAME) as binary:
        Image.fromarray(run.last_frame).save(binary, "png", compress_level=1)

    click.echo(summary(rig, run))
    click.echo(f"\nWrote {', '.join(FILES)} in {click.format_filename(folder)}")


def _prepare(folder: Path) -> None:
    """Makes the folder. A lab's own rig and results have the same names, and must survive."""
    rig = folder / RIG
    from_a_demo = rig.is_file() and rig.read_bytes().startswith(RIG_HEADING.encode())
    folder.mkdir(parents=True, exist_ok=True)
    for name in FILES:
        check_output(folder / name)
        if (folder / name).exists() and not from_a_demo:
            raise AirtruthError(
                f"{folder / name}: is not from an earlier demo, and would be lost. "
                "Choose another folder with -o."
            )
