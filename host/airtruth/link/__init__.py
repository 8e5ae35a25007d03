"""The host's end of the serial protocol."""

from .link import Link

__all__ = ["Link"]
