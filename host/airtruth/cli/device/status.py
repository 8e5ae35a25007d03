"""`airtruth status`: a device's health, counters and latency."""

import json
from collections.abc import Iterator
from typing import Any

import click

from airtruth.cli.options import SECONDS, json_option, link_options
from airtruth.link import Link

_PERCENTILES = ("p50", "p90", "p99", "max")


@click.command()
@link_options
@json_option
@click.option(
    "--listen",
    "listen_s",
    type=SECONDS,
    metavar="SECONDS",
    help="Compare the clocks for this long first; over 5 also gives their drift.",
)
def status(
    port: str, baud: int | None, timeout_s: float, as_json: bool, listen_s: float | None
) -> None:
    """Show a device's health, parameters, counters and latency."""
    with Link(port, baud, timeout_s) as link:
        record = link.status(listen_s or 0.0)
    if as_json:
        click.echo(json.dumps(record, indent=2))
        return
    for label, text in _lines(record):
        click.echo(f"{label + ':':<12}{''.join(c if c.isprintable() else '?' for c in text)}")


def parameters_text(described: dict[str, Any] | None) -> str:
    if not described:
        return "none"
    sections = sorted(described["sections"].items())
    names = (f"{kind} from {source}" if source else kind for kind, source in sections)
    return f"{', '.join(names)} (checksum {described['checksum']})"


def _lines(record: dict[str, Any]) -> Iterator[tuple[str, str]]:
    link, host, parameters = record["link"], record["host"], record["parameters"]
    release = f"airtruth {record['release']}" if "release" in record else "airtruth"
    runtime = f" on {record['runtime']}" if "runtime" in record else ""
    yield "Device", f"{release}{runtime}, {record['tracker']} tracker, up {record['uptime_s']} s"
    yield "Camera", _camera_text(record.get("camera"))
    if record["sources"]:
        yield "Replays", ", ".join(record["sources"])
    yield "Parameters", parameters_text(parameters["active"])
    yield "Previous", parameters_text(parameters["previous"])
    tally = "".join(f", {count} {word}" for word, count in record["statuses"].items())
    yield "Frames", f"{record['frames']} handled{tally}; {record['skipped']} lost before that"
    if (drift := record.get("drift")) and "text" in drift:
        yield "Drift", drift["text"]
    elif drift:
        since = "since calibration" if drift["since"] == "calibration" else "during this run"
        yield (
            "Drift",
            f"{drift['size_um']:.1f} um (sigma {drift['sigma_um']:.1f}) between camera and pivot "
            f"{since}, or {drift['tilt_arcsec']:.0f} arcsec of tilt",
        )
    for label, key, span in (
        ("Work", "work_us", "frame in hand"),
        ("Latency", "latency_us", "mid-exposure"),
    ):
        if record[key]:
            figures = ", ".join(f"{name} {record[key][name]}" for name in _PERCENTILES)
            yield label, f"{figures} us, from {span} to bytes written"
    if link.get("load"):
        yield (
            "Line",
            f"{link['baud']} baud, of which the attitudes need {link['load']:.0%}; they take a "
            f"further {link['line_us']} us to leave",
        )
    elif link.get("baud"):
        yield "Line", f"{link['baud']} baud"
    yield (
        "Link",
        f"{link['dropped']} attitudes dropped, {link['damaged']} damaged packets in, "
        f"{host['damaged_packets']} out, port lost {link['reopened']} times",
    )
    if record.get("clients"):
        yield "Clients", f"{record['clients']} by ssh or TCP"
    rate = "" if host["clock_drift_ppm"] is None else f", {host['clock_drift_ppm']:+.0f} ppm"
    yield (
        "Clock",
        f"Unix time is the device's plus {host['clock_offset_s']:.4f} s "
        f"(within {1e3 * host['clock_uncertainty_s']:.1f} ms){rate}",
    )
    for text in record["warnings"].values():
        yield "Warning", text
    if "camera" in record and "rig" not in (parameters["active"] or {}).get("sections", {}):
        yield "Warning", "no rig, so no attitudes: use `airtruth flash` or `airtruth calibrate`"


def _camera_text(camera: dict[str, Any] | None) -> str:
    if camera is None:
        return "none"
    parts = [camera["name"]] if camera.get("name") else []
    parts.append("running" if camera["open"] else "not running")
    if camera.get("width_px"):
        parts.append(f"{camera['width_px']} by {camera['height_px']} at {camera['bits']} bits")
    for key, unit in (("rate_hz", "Hz"), ("exposure_us", "us"), ("gain_db", "dB")):
        if camera.get(key):
            parts.append(f"{camera[key]:g} {unit}")
    if camera.get("readout_s"):
        parts.append(f"rolling shutter with readout_s = {camera['readout_s']:.5f}")
    counts = f"{camera['faults']} faults, {camera['damaged']} damaged, {camera['stale']} stale"
    return f"{', '.join(parts)}; {counts}"
