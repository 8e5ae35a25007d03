"""`airtruth lighthouse evaluate`."""

import json

import click

from airtruth.cli.options import (
    baud_option,
    json_option,
    output_option,
    port_option,
    timeout_option,
)
from airtruth.files.output import binary_output, check_outputs, is_standard_output
from airtruth_models.errors import AirtruthError

from . import options

_MODEL_ROWS = 500


@click.command()
@click.argument("log_path", metavar="[LOG]", required=False)
@options.config_option
@click.option(
    "--truth", "truth_path", metavar="FILE", help="Motion capture of the log: CSV or .npy."
)
@output_option("HTML", "Also write a page with plots.")
@json_option
@options.ignore_option
@options.sensors_option
@port_option("Also have this device evaluate the model, and compare it with the host.")
@baud_option
@timeout_option
def evaluate(
    log_path: str | None,
    config_path: str | None,
    truth_path: str | None,
    output: str | None,
    as_json: bool,
    ignored: tuple[int, ...],
    sensors_path: str | None,
    port: str | None,
    baud: int | None,
    timeout_s: float,
) -> None:
    """Check a configuration against a log, motion capture or a device."""
    from airtruth.lighthouse import presentation
    from airtruth.lighthouse.config import given_config
    from airtruth.lighthouse.sources.log import read_log
    from airtruth.lighthouse.tracking import evaluation, remote
    from airtruth.lighthouse.tracking.capture import read_capture
    from airtruth.link import Link

    if not log_path and (truth_path or output or not port):
        raise click.UsageError("Give a LOG. Only --port alone can do without one.")
    inputs = [path for path in (log_path, config_path, truth_path, sensors_path) if path]
    check_outputs([output], inputs)
    if config_path:
        config = given_config(config_path, sensors_path)
    elif port:
        with Link(port, baud, timeout_s) as link:
            config = given_config(remote.flashed_config(link, port), sensors_path)
    else:
        raise click.UsageError(options.NEEDS_CONFIG)
    config.need_poses()

    result, agreement = None, None
    if log_path:
        capture = read_capture(truth_path) if truth_path else None
        result = evaluation.evaluate(read_log(log_path).without(ignored), config, capture)
    if port:
        rows = remote.model_rows(config, _MODEL_ROWS, result.rows if result else None)
        with Link(port, baud, timeout_s) as link:
            agreement = remote.compare(link, port, config, rows)
        if not agreement.holds:
            raise AirtruthError(f"{port}: {agreement} Flash {config.path} to it again.")
    if result and output:
        with binary_output(output, inputs) as page:
            page.write(presentation.evaluation_page(result))

    if as_json:
        record = (result.record() if result else {}) | (
            {"device": vars(agreement)} if agreement else {}
        )
        text = json.dumps(record, indent=2)
    else:
        parts = [presentation.evaluation_text(result)] if result else []
        text = "\n\n".join([*parts, str(agreement)] if agreement else parts)
    click.echo(text, err=bool(output) and is_standard_output(output))
