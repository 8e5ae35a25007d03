"""Bytes in, sweeps out, for either generation.

decoder = Decoder()
for time_s, station, sweep, *angles_rad in decoder.feed(port.read()): ...
"""

from .first_generation import FirstGeneration
from .framing import Framer
from .second_generation import SecondGeneration

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .framing import Sweep
    from .ootx import Identity

# One generation's pulses never keep the other's beat for this many sweeps.
_TELLING_SWEEPS = 8


class Decoder:
    """Times are seconds on the deck's clock. A sweep comes up to about 20 ms after its light."""

    def __init__(self) -> None:
        self.framer = Framer()
        self._readers: list[FirstGeneration | SecondGeneration] = [
            SecondGeneration(),
            FirstGeneration(),
        ]

    @property
    def generation(self) -> int | None:
        """Known by the time that the first sweep is given out."""
        return self._readers[0].generation if len(self._readers) == 1 else None

    def identities(self) -> "dict[int, Identity]":
        """The uid and factory calibration of each station whose message has been read."""
        stations = self._readers[0].stations if self.generation else {}
        return {n: s.ootx.identity for n, s in stations.items() if s.ootx.identity}

    def feed(self, data: bytes) -> "list[Sweep]":
        """The bytes may be cut anywhere."""
        pulses = self.framer.feed(data)
        for reader in self._readers:
            for pulse in pulses:
                reader.push(pulse)
        return self._sweeps(_TELLING_SWEEPS)

    def finish(self) -> "list[Sweep]":
        """The sweeps that still wait for later pulses."""
        for reader in self._readers:
            reader.finish()
        return self._sweeps(1)

    def _sweeps(self, telling: int) -> "list[Sweep]":
        reader = max(self._readers, key=lambda reader: len(reader.sweeps))
        if not self.generation and len(reader.sweeps) < telling:
            return []
        self._readers = [reader]
        sweeps, reader.sweeps = reader.sweeps, []
        return sweeps
