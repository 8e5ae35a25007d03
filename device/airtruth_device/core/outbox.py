"""Sends packets without ever waiting for the port."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .parts import Port

# Room for a few replies to a host that asks and does not read.
_MAX_PENDING_BYTES = 16384
# An attitude may wait behind a message of spots, but not behind a host that has stopped reading.
_MAX_PENDING_BEFORE_TELEMETRY = 512
# 22 ms of a 115200 baud link.
_MAX_BACKLOG_BEFORE_BULK = 256


class Outbox:
    """A packet goes whole or not at all."""

    def __init__(self, port: "Port") -> None:
        self._port = port
        self.pending = b""

    def send(self, packet: bytes, limit: int = _MAX_PENDING_BEFORE_TELEMETRY) -> bool:
        """False if the packet was dropped, because over `limit` bytes are waiting."""
        if self.pending:
            self.flush()
            if len(self.pending) > limit:
                return False
            packet = self.pending + packet
        self.pending = packet[self._port.write(packet) :]
        return True

    def reply(self, packet: bytes) -> None:
        self.send(packet, _MAX_PENDING_BYTES)

    def flush(self) -> None:
        if self.pending:
            self.pending = self.pending[self._port.write(self.pending) :]

    def has_room(self) -> bool:
        """Whether the link is idle enough for a long message not to delay the attitudes."""
        return not self.pending and self._port.backlog() <= _MAX_BACKLOG_BEFORE_BULK
