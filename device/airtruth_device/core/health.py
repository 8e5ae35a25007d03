"""Counters, recent timings and warnings, in constant memory."""

import json
from binascii import crc32

from airtruth_models.protocol.telemetry import status_word

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

RECENT = 1024


class Health:
    """`warnings` maps a topic to what is wrong now; hosts show any topic without knowing it.

    `log` is told of each new warning.
    """

    def __init__(self, log: "Callable[[str], None]") -> None:
        self.warnings: dict[str, str] = {}
        self.digest = 0
        self.frames = 0
        self.skipped = 0
        self.statuses = [0] * 256
        self.work_us = [0] * RECENT
        self.latency_us = [0] * RECENT
        self._log = log

    def warn(self, topic: str, text: str) -> None:
        """An empty text withdraws the topic's warning."""
        text = text[:300]
        if self.warnings.get(topic, "") == text:
            return
        if text:
            self.warnings[topic] = text
            self._log(text)
        else:
            del self.warnings[topic]
        said = json.dumps(sorted(self.warnings.items()))
        self.digest = crc32(said.encode()) & 0xFFFF if self.warnings else 0

    def record(self) -> dict[str, object]:
        return {
            "frames": self.frames,
            "skipped": self.skipped,
            "statuses": {status_word(code): n for code, n in enumerate(self.statuses) if n},
            "work_us": self._percentiles(self.work_us),
            "latency_us": self._percentiles(self.latency_us),
            "warnings": self.warnings,
        }

    def _percentiles(self, ring: list[int]) -> dict[str, int]:
        ordered = sorted(ring[: self.frames])
        shares = (("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("max", 1.0))
        return {name: ordered[round(at * (len(ordered) - 1))] for name, at in shares if ordered}
