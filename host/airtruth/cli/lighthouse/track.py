"""`airtruth lighthouse track`."""

import os

import click

from airtruth.cli.options import baud_option, port_option, printed_output_option, timeout_option
from airtruth.files.console import tell, warn
from airtruth.files.output import check_outputs, text_output
from airtruth_models.lighthouse.wire import IMU

from . import options


@click.command()
@click.argument("log_path", metavar="[LOG]", required=False)
@options.config_option
@printed_output_option("CSV", "The pose table.")
@click.option("--smooth", is_flag=True, help="Add a backward pass.")
@click.option("--no-imu", is_flag=True, help="Use the sweeps alone.")
@options.ignore_option
@options.sensors_option
@click.option("--deck", metavar="PORT", help=f"Track live. {options.DECK_HELP}")
@options.seconds_option
@port_option("Track live from this device, by default with the configuration flashed to it.")
@baud_option
@timeout_option
def track(
    log_path: str | None,
    config_path: str | None,
    output: str | None,
    smooth: bool,
    no_imu: bool,
    ignored: tuple[int, ...],
    sensors_path: str | None,
    deck: str | None,
    seconds: float | None,
    port: str | None,
    baud: int | None,
    timeout_s: float,
) -> None:
    """Turn sweeps into poses, 100 rows a second.

    LOG is a Crazyflie's SD-card log, a file of the deck's bytes, or a CSV of sweeps.
    """
    from contextlib import ExitStack

    from airtruth import lighthouse
    from airtruth.lighthouse.config import given_config
    from airtruth.lighthouse.tracking.pose_table import HEADER, PoseWriter, pose_columns

    if sum(map(bool, (log_path, deck, port))) != 1:
        raise click.UsageError("Give one source of sweeps: a LOG, --deck or --port.")
    if not (config_path or port):
        raise click.UsageError(options.NEEDS_CONFIG)
    if deck and os.path.isfile(deck):
        log_path, deck = deck, None
    if seconds and not deck:
        raise click.UsageError("--seconds applies only to a deck on a port.")
    inputs = [path for path in (log_path, config_path, sensors_path) if path]
    check_outputs([output], inputs)
    config, writer = given_config(config_path, sensors_path) if config_path else None, PoseWriter()
    if log_path and config:
        columns = lighthouse.track(
            log_path, config, smooth=smooth, use_imu=not no_imu, ignore_stations=ignored
        )
        with text_output(output, inputs) as table:
            table.write(HEADER)
            writer.write(table.write, columns)
        return tell(writer.summary())

    from airtruth.lighthouse.sources.live_deck import deck_samples
    from airtruth.lighthouse.tracking import live, remote
    from airtruth.link import Link
    from airtruth.link.outputs.table import live_table

    with ExitStack() as stack:
        if deck and config:
            config.need_poses()
            samples = deck_samples(deck, config, seconds)
        else:
            link = stack.enter_context(Link(str(port), baud, timeout_s))
            config = config or given_config(remote.flashed_config(link, str(port)), sensors_path)
            config.need_poses()
            samples = sent = link.samples(remote.KIND)
        append = stack.enter_context(live_table(output, HEADER))
        for rows in live.live_rows(samples, config, smooth, {*ignored, *([IMU] if no_imu else [])}):
            writer.write(append, pose_columns(rows))
    if port:
        tell(f"{sent.received} samples received, {sent.lost} lost.")
    if not writer.counts["ok"]:
        warn(
            f"No row is ok. Check that two stations are in view, and their poses in {config.path}."
        )
    tell(writer.summary())
