"""`airtruth stream`: a device's attitudes, as a table."""

from collections import Counter
from contextlib import nullcontext, suppress
from itertools import islice

import click

from airtruth.attitude.attitude_table import attitude_header, attitude_line
from airtruth.attitude.derived import Derived, rate_cells
from airtruth.attitude.output_options import (
    level_of,
    output_options,
    rig_for_level,
    rig_option,
    tell_level,
)
from airtruth.attitude.rig import Rig
from airtruth.attitude.statuses import status_summary
from airtruth.files.console import progress, tell
from airtruth.link import Link
from airtruth.link.link import DEFAULT_WAIT_S
from airtruth.link.options import Seconds, link_options
from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import RIG, decode_rig, encode_rig

from .live_table import check_table, live_table
from .udp import UdpSender

_CAUSES = {
    "camera": "never reached the tracker",
    "queue": "dropped by the device while the link was full",
    "link": "lost or damaged on the link",
    "offline": "while the device restarted",
}


@click.command()
@link_options
@click.option(
    "-o", "--output", metavar="CSV", help="The attitude table. [default: standard output]"
)
@click.option(
    "--frames",
    type=click.IntRange(1, 2**53),
    metavar="N",
    help="Stop after N rows, lost frames included. [default: run until Ctrl-C]",
)
@click.option(
    "--wait",
    "wait_s",
    type=Seconds(),
    metavar="SECONDS",
    help=f"Give up after this long without data. [default: {DEFAULT_WAIT_S:g} with --frames, "
    "otherwise never]",
)
@click.option("--udp", metavar="HOST:PORT", help="Also send every frame there, as a datagram.")
@output_options
@rig_option
def stream(
    port: str,
    baud: int,
    timeout_s: float,
    output: str | None,
    frames: int | None,
    wait_s: float | None,
    udp: str | None,
    rates: bool,
    euler: str | None,
    level: bool,
    rig_path: str | None,
) -> None:
    """Record a device's attitudes, one row for every frame.

    The table is valid after every row. If the device goes away, the table resumes when it returns.
    """
    rig = rig_for_level(level, rig_path)
    derived = Derived(level_of(rig, rig_path) if rig else None, euler, rates)
    check_table(output, [rig_path] if rig_path else [])
    estimator = None
    if rates or euler:
        # Before the first frame, which would otherwise wait for SciPy to load.
        from airtruth.attitude.rates.causal import CausalRates

        estimator = CausalRates() if rates else None

    statuses: Counter[str] = Counter()
    with (
        nullcontext() if udp is None else UdpSender(udp, derived) as sender,
        Link(port, baud, timeout_s) as link,
        live_table(output, attitude_header(["unix_time_s", *derived.columns()])) as append,
    ):
        if rig:
            _check_flashed(link, rig, rig_path)
        tell_level(derived.level)
        readings = link.readings(wait_s or (DEFAULT_WAIT_S if frames else None))
        try:
            # Ctrl-C is how a recording of open length ends.
            with suppress(*[] if frames else [KeyboardInterrupt]):
                for reading in progress(islice(readings, frames), frames):
                    shown = derived.show(reading)
                    rate = estimator and estimator.update(
                        reading.time_s, reading.quaternion, reading.sigma_arcsec
                    )
                    values = [*rate.rad_s, *rate.sigma_rad_s] if rate else None
                    if sender:
                        sender.send(reading, shown, values)
                    extra = [f"{reading.unix_time_s:.6f}", *derived.cells(shown)]
                    extra += rate_cells(values) if rates else []
                    append(attitude_line(reading.frame, reading.time_s, shown, extra))
                    statuses[reading.status] += 1
        finally:
            if statuses:
                tell(status_summary(statuses))
            for cause, count in readings.lost.items():
                tell(f"  {count} {_CAUSES[cause]}")


def _check_flashed(link: Link, rig: Rig, rig_path: str | None) -> None:
    """Each calibration defines N a little differently, so a vertical belongs to one of them."""
    if (data := link.parameters(RIG)) is None:
        return  # asking for readings says so
    flashed, given = (
        (model.camera, model.pivot_in_camera_m, model.leds_from_pivot_m)
        for model in (decode_rig(data), decode_rig(encode_rig(rig.model())))
    )
    if flashed != given:
        raise AirtruthError(
            f"{rig_path}: is not the rig on the device, so its level frame may not apply. "
            "Flash it, or give the rig that was flashed."
        )
