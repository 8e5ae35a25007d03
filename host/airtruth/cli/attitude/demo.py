"""`airtruth demo`."""

from pathlib import Path

import click


@click.command()
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="airtruth-demo",
    show_default=True,
    metavar="DIR",
    help="The folder for the rigs, the calibration report, the attitudes, a plot, a frame "
    "and sample recordings.",
)
def demo(folder: Path) -> None:
    """Calibrate and track a simulated platform, and report accuracy and latency."""
    from airtruth.attitude.demo import samples
    from airtruth.attitude.demo.folder import FILES, SAMPLES, run_demo

    for paragraph in run_demo(folder):
        click.echo(paragraph)
    click.echo(f"Wrote {', '.join(FILES)} in {click.format_filename(folder)}")
    click.echo(
        f"To try the commands, {click.format_filename(folder / SAMPLES)} has "
        f"{', '.join(samples.NAMES)}, from the rig that `airtruth init` writes."
    )
