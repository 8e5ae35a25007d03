"""`airtruth flash`: give a device its parameters, or go back to the previous ones."""

import os
import re

import click

from airtruth.attitude.rig.file import load_rig
from airtruth.cli.options import link_options
from airtruth.files.console import tell, warn
from airtruth.files.text import read_text
from airtruth.files.toml import MAX_CHARACTERS
from airtruth.link import Link
from airtruth_models.parameters import RIG, decode_rig, encode_rig

from .sensors import serial_source
from .status import parameters_text

_SIGNS = {
    "lighthouse": r"""["']?(geos|calibs|systemType)["']?\s*:""",
    "lidar": r"""["']?(layer_angles_rad|beta_offsets_rad|tilt_offset_rad|arm)["']?\s*=""",
}


@click.command()
@click.argument("path", metavar="[FILE]", required=False)
@link_options
@click.option("--rollback", is_flag=True, help="Go back to the parameters before the last change.")
def flash(path: str | None, port: str, baud: int | None, timeout_s: float, rollback: bool) -> None:
    """Store parameters on a device, which uses them at once and after every restart.

    FILE is a rig, a Lighthouse configuration or a LiDAR's parameters. The device keeps one of each.
    """
    if rollback == (path is not None):
        raise click.UsageError("Give either a FILE or --rollback.")
    if path is not None:
        kind = _kind_of(path)
        if kind == RIG:
            data = encode_rig(load_rig(path).model())
        else:
            data = serial_source(kind).parameter_bytes(path)
    with Link(port, baud, timeout_s) as link:
        if path is None:
            link.rollback()
            tell("Rolled back. Another --rollback undoes this.")
        elif link.flash(kind, data, os.path.basename(path)):
            tell(f"Flashed the {kind} parameters of {path}, and read them back.")
        else:
            tell(f"The device already holds the {kind} parameters of {path}.")
        status = link.connection.status()
    tell(f"Active: {parameters_text(status['parameters']['active'])}")
    for topic, text in status["warnings"].items():
        if topic != RIG:
            warn(text)
    seen = status.get("camera", {})
    if path is not None and kind == RIG and seen.get("width_px"):
        camera = decode_rig(data).camera
        if (camera.width_px, camera.height_px) != (seen["width_px"], seen["height_px"]):
            warn(
                f"the rig's camera is {camera.width_px} by {camera.height_px} pixels, but the "
                f"device's is {seen['width_px']} by {seen['height_px']}, so every frame will be "
                "`mismatched`. Flash this camera's rig, or use --rollback."
            )


def _kind_of(path: str) -> str:
    """By content. Whatever is not recognised gets the rig reader's message, or YAML's by name."""
    for line in read_text(path, MAX_CHARACTERS).splitlines():
        for kind, sign in _SIGNS.items():
            if re.match(sign, line.strip(), re.IGNORECASE):
                return kind
    return "lighthouse" if path.lower().endswith((".yaml", ".yml")) else RIG
