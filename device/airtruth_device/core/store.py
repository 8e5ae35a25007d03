"""Keeps the active and the previous parameter set through power cuts and damaged files.

The same record is written to two slots, one after the other. A cut spoils one of them at most, and
so does later damage to one file; neither brings back an older rig.
"""

import struct

from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import seal, unseal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .parts import Storage

SLOTS = ("parameters-a.bin", "parameters-b.bin")
_MAGIC = b"ATST"
_VERSION = 1


class Store:
    """`generation` counts switches, and `operation` is the host's name for the latest one."""

    def __init__(self, storage: "Storage") -> None:
        self._storage = storage
        self._load()

    def switch(self, active: bytes, operation: int) -> None:
        """Makes `active` the active set, and the present one the previous."""
        head = struct.pack("<IIII", self.generation + 1, operation, len(active), len(self.active))
        record = seal(_MAGIC, _VERSION, head + active + self.active)
        try:
            # The slot that holds the only good copy, if there is just one, is written last.
            self._storage.write(SLOTS[1 - self._source], record)
        except OSError as error:
            self._load()
            if self.operation != operation:
                raise AirtruthError(
                    f"the device cannot store its parameters ({error}): check the permissions "
                    "and free space of its --state folder"
                ) from None
            return
        self._load()  # which reads the record back, and copies it to the other slot
        if self.operation != operation:
            raise AirtruthError("the device's storage did not keep the parameters: replace it")
        self.warning = self._unmirrored

    def _load(self) -> None:
        self.generation = self.operation = self._source = 0
        self.active = self.previous = b""
        self.warning = self._unmirrored = ""
        records, faults = [b"", b""], []
        for slot, name in enumerate(SLOTS):
            try:
                data = self._storage.read(name)
                if data is None:
                    continue
                fields = unseal(_MAGIC, _VERSION, data, name)
                generation, operation, active_size, previous_size = fields.take("<IIII")
                sets = fields.raw(active_size), fields.raw(previous_size)
            except AirtruthError as error:
                faults.append(str(error))
                continue
            except OSError as error:
                faults.append(f"{name} cannot be read ({error})")
                continue
            records[slot] = data
            if generation > self.generation:
                self.generation, self.operation, self._source = generation, operation, slot
                self.active, self.previous = sets

        if faults:
            outcome = "its second copy is in use" if self.generation else "flash them again"
            self.warning = "the stored parameters: " + "; ".join(faults) + "; " + outcome
        if self.generation and records[0] != records[1]:
            try:
                self._storage.write(SLOTS[1 - self._source], records[self._source])
            except OSError as error:
                self._unmirrored = f"the parameters' second copy cannot be written ({error})"
                self.warning = self.warning or self._unmirrored
