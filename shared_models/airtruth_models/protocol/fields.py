"""Reads and writes the fields of a message or of stored parameters."""

import struct

from ..errors import AirtruthError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

U32 = 0xFFFFFFFF


def sized(data: bytes) -> bytes:
    """The bytes behind their length, so that later releases can append fields after them."""
    if len(data) > 0xFFFF:
        raise AirtruthError(f"a field of {len(data)} bytes is over the limit of 65535")
    return struct.pack("<H", len(data)) + data


class Fields:
    """Takes fields in order. Whatever is left at the end belongs to a later release."""

    def __init__(self, data: bytes, what: str = "the message") -> None:
        self._data = data
        self._what = what
        self._at = 0

    def raw(self, count: int) -> bytes:
        start, self._at = self._at, self._at + count
        if self._at > len(self._data):
            raise AirtruthError(f"{self._what} is cut short")
        return self._data[start : self._at]

    def take(self, layout: str) -> "tuple[Any, ...]":
        return struct.unpack(layout, self.raw(struct.calcsize(layout)))

    def sized(self) -> bytes:
        return self.raw(self.take("<H")[0])

    def rest(self) -> bytes:
        return self.raw(len(self._data) - self._at)

    def text(self) -> str:
        try:
            return self.sized().decode()
        except UnicodeError:
            raise AirtruthError(f"{self._what} holds text that is not UTF-8") from None
