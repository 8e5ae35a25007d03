"""The host's end of the serial protocol."""

from typing import TYPE_CHECKING

from airtruth.lazy import lazy_names

__all__ = ["DEFAULT_TIMEOUT_S", "Link"]

# Here, since every command's options need it and most commands need no link.
DEFAULT_TIMEOUT_S = 8.0

if TYPE_CHECKING:
    from .link import Link
else:
    __getattr__, __dir__ = lazy_names(__name__, {"Link": ".link"})
