"""The `airtruth` command: finds the subcommand, and turns a failure into one message."""

import importlib
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import click

from airtruth.files.console import terminal
from airtruth_models.errors import AirtruthError

COMMANDS = {
    "balance": "airtruth.cli.attitude.balance:balance",
    "calibrate": "airtruth.cli.attitude.calibrate:calibrate",
    "capture": "airtruth.cli.device.capture:capture",
    "compare": "airtruth.cli.attitude.compare:compare",
    "demo": "airtruth.cli.attitude.demo:demo",
    "design": "airtruth.cli.attitude.design:design",
    "detect": "airtruth.cli.attitude.detect:detect",
    "device": "airtruth.cli.device.device:device",
    "export": "airtruth.cli.attitude.export:export",
    "exposure": "airtruth.cli.device.exposure:exposure",
    "flash": "airtruth.cli.device.flash:flash",
    "inertia": "airtruth.cli.attitude.inertia:inertia",
    "init": "airtruth.cli.attitude.init:init",
    "level": "airtruth.cli.attitude.level:level",
    "lidar": "airtruth.cli.lidar:lidar",
    "lighthouse": "airtruth.cli.lighthouse:lighthouse",
    "montecarlo": "airtruth.cli.attitude.montecarlo:montecarlo",
    "snapshot": "airtruth.cli.device.snapshot:snapshot",
    "status": "airtruth.cli.device.status:status",
    "stream": "airtruth.cli.device.stream:stream",
    "track": "airtruth.cli.attitude.track:track",
    "view": "airtruth.cli.device.view:view",
}

# A shell reports 128 plus the signal's number for a program that a signal ended.
_INTERRUPTED, _BROKEN_PIPE, _TERMINATED = 130, 141, 143


class LazyGroup(click.Group):
    """Imports a command, given as "module:attribute", only when it is used."""

    def __init__(self, *args: Any, registry: Mapping[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._registry = registry

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._registry)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._registry:
            return None
        module, attribute = self._registry[cmd_name].split(":")
        command: click.Command = getattr(importlib.import_module(module), attribute)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        # Caught here because click would turn both into a silent status of 1.
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
        except KeyboardInterrupt:
            _stop("Interrupted.", _INTERRUPTED)
        except BrokenPipeError:
            # Python flushes standard output again on exit, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            _stop("Stopped: the program reading the output closed it.", _BROKEN_PIPE)
        return result


def _show_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from importlib import metadata  # slow to import

        try:
            click.echo(f"airtruth {metadata.version('airtruth')}")
        except metadata.PackageNotFoundError:
            click.echo("airtruth, run from a checkout that is not installed")
        ctx.exit()


@click.group(
    cls=LazyGroup, registry=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and exit.",
)
def airtruth() -> None:
    """Open optical ground truth for motion labs."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Runs the command line and exits."""
    # Leaving by an exception lets unfinished outputs remove their temporary files.
    previous = signal.signal(signal.SIGTERM, lambda *_: _stop("Terminated.", _TERMINATED))
    try:
        with terminal():
            airtruth.main(arguments, prog_name="airtruth")
    except AirtruthError as error:
        _stop(f"Error: {error}", 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _stop(f"Error: {place}{error.strerror or error}.", 1)
    except ModuleNotFoundError as error:
        if error.name != "airtruth_kernels._native":
            raise
        _stop(
            "Error: this command needs the compiled kernel, which this install lacks. Install a "
            "C compiler, and then airtruth again without AIRTRUTH_NO_KERNEL.",
            1,
        )
    except MemoryError:
        _stop("Error: out of memory. Close other programs, or split the input.", 1)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _stop(message: str, status: int) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(status)
