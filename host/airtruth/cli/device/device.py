"""`airtruth device`: track and stream until stopped."""

from functools import partial
from itertools import chain
from typing import Any

import click

from airtruth.attitude.rig.file import load_rig
from airtruth_device.core.samples import SampleReplay
from airtruth_device.options import OPTIONS
from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import sensor_wire

from .sensors import serial_source


@click.command(
    params=[
        click.Option(
            [option.flag],
            metavar=option.metavar,
            help=option.help,
            type=option.convert,
            required=option.required,
            **({} if option.default is None else dict[str, Any](default=option.default)),
        )
        for option in OPTIONS
    ]
)
@click.option("--truth", metavar="RIG", help="The rig that sim shows. [default: the reference rig]")
@click.option("--returns", metavar="replay:RAW", help="Serve a LiDAR file's returns.")
@click.option(
    "--speed",
    type=float,
    default=1.0,
    metavar="TIMES",
    help="How fast sweeps and returns play; 0 is as fast as the link carries them. [default: 1]",
)
def device(
    truth: str | None, sweeps: str | None, returns: str | None, speed: float, **options: Any
) -> None:
    """Run the device: track, stream and answer the host, until stopped."""
    if not (speed == 0 or 1e-6 <= speed <= 1e9):
        raise click.BadParameter("give a positive factor, or 0.", param_hint="--speed")
    if truth and (options["camera"] or "").lower() != "sim":
        raise click.BadParameter("it applies only to --camera sim.", param_hint="--truth")
    from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

    from airtruth.attitude.tracking.replay import read_recording
    from airtruth_device.service import serve

    if not (sweeps or "").lower().startswith("replay:"):
        options["sweeps"], sweeps = sweeps, None
    sources = (("lighthouse", "--sweeps", sweeps), ("lidar", "--returns", returns))
    # Idle BLAS threads spin after each of the drift watch's small sums, and crowd out the loop.
    threadpool_limits(1)
    serve(
        **options,
        read_recording=read_recording,
        truth=load_rig(truth).model() if truth else None,
        replays={kind: _replay(kind, flag, text, speed) for kind, flag, text in sources if text},
    )


def _replay(kind: str, flag: str, text: str, speed: float) -> SampleReplay:
    scheme, _, path = text.partition(":")
    if scheme.lower() != "replay" or not path:
        raise click.BadParameter("give replay: and a file's path.", param_hint=flag)
    play = partial(serial_source(kind).replay_samples, path)
    # A bad file is refused now, and the first subscriber need not wait for it to be read.
    samples = iter(play())
    if (first := next(samples, None)) is None:
        raise AirtruthError(f"{path}: holds nothing to replay. Give another file.")
    ready = [chain([first], samples)]
    return SampleReplay(
        lambda: ready.pop() if ready else play(), sensor_wire(kind).SAMPLE_FORMAT, speed
    )
