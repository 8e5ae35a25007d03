"""`python -m airtruth_device`: the device, where the host tools are not installed."""

import argparse
import sys
from collections.abc import Sequence

from airtruth_models.errors import AirtruthError

from .options import OPTIONS
from .service import serve


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m airtruth_device", description="Track and stream until stopped."
    )
    for option in OPTIONS:
        parser.add_argument(
            option.flag,
            metavar=option.metavar,
            help=option.help,
            type=option.convert,
            default=option.default,
            required=option.required,
        )
    try:
        serve(**vars(parser.parse_args(arguments)))
    except AirtruthError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
