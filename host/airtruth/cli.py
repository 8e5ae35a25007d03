"""The `airtruth` command: finds the subcommand, and turns a failure into one message."""

import importlib
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import click

from airtruth_models.errors import AirtruthError

COMMANDS = {
    "balance": "airtruth.attitude.commands.balance:balance",
    "calibrate": "airtruth.attitude.commands.calibrate:calibrate",
    "capture": "airtruth.commands.capture:capture",
    "compare": "airtruth.attitude.commands.compare:compare",
    "demo": "airtruth.attitude.commands.demo:demo",
    "design": "airtruth.attitude.commands.design:design",
    "detect": "airtruth.attitude.commands.detect:detect",
    "device": "airtruth.commands.device:device",
    "export": "airtruth.attitude.commands.export:export",
    "flash": "airtruth.commands.flash:flash",
    "inertia": "airtruth.attitude.commands.inertia:inertia",
    "init": "airtruth.attitude.commands.init:init",
    "level": "airtruth.attitude.commands.level:level",
    "lidar": "airtruth.lidar.commands:lidar",
    "lighthouse": "airtruth.lighthouse.commands:lighthouse",
    "montecarlo": "airtruth.attitude.commands.montecarlo:montecarlo",
    "snapshot": "airtruth.commands.snapshot:snapshot",
    "status": "airtruth.commands.status:status",
    "stream": "airtruth.commands.stream:stream",
    "track": "airtruth.attitude.commands.track:track",
    "view": "airtruth.commands.view:view",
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
        airtruth.main(arguments, prog_name="airtruth")
    except AirtruthError as error:
        _stop(f"Error: {error}", 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _stop(f"Error: {place}{error.strerror or error}.", 1)
    except MemoryError:
        _stop("Error: out of memory. Close other programs, or split the input.", 1)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _stop(message: str, status: int) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(status)
