"""Keeps the exposure and gain that a host has set, across restarts."""

import json

from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import seal, unseal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..cameras.base import FrameSource
    from .health import Health
    from .parts import Storage
    from .peer import Peer

NAME = "exposure.bin"
_MAGIC = b"ATEX"
_VERSION = 1


class Exposure:
    """Whichever was given last holds: an option that has changed since overrules the host."""

    def __init__(self, camera: "FrameSource", storage: "Storage", health: "Health") -> None:
        self._camera, self._storage, self._health = camera, storage, health
        self._options = [camera.wanted.exposure_us, camera.wanted.gain_db]
        try:
            self._restore()
        except (ValueError, OSError) as error:
            health.warn("exposure", f"the stored exposure is not in use ({error}): set it again")
        self._kept = camera.wanted
        self._trial_by: Peer | None = None

    def set(
        self, exposure_us: "float | None", gain_db: "float | None", peer: "Peer", keep: bool
    ) -> None:
        """None leaves a value as it is. Unless they are to be kept, they lapse with the peer."""
        self._camera.adjust(exposure_us, gain_db)
        self._trial_by = None if keep else peer
        if keep:
            self._kept = self._camera.wanted
            self._store([self._kept.exposure_us, self._kept.gain_db])
            self._health.warn("exposure", "")

    def end_abandoned_trial(self, now_us: int) -> None:
        """A host that was killed in its search must not leave the camera blinded."""
        if self._trial_by and now_us > self._trial_by.lease_ends_us:
            self._trial_by, self._camera.wanted = None, self._kept
            try:
                self._camera.adjust(None, None)
            except (AirtruthError, OSError):
                self._camera.close()  # the loop opens it again

    def _store(self, values: "list[float | None]") -> None:
        text = json.dumps([self._options, values])
        try:
            self._storage.write(NAME, seal(_MAGIC, _VERSION, text.encode()))
        except OSError as error:
            raise AirtruthError(
                f"the exposure is set, but will not outlast a restart ({error}): check the "
                "permissions and free space of the device's --state folder"
            ) from None

    def _restore(self) -> None:
        data = self._storage.read(NAME)
        if data is None:
            return
        options, stored = json.loads(unseal(_MAGIC, _VERSION, data, NAME).rest().decode())
        values = [stored[i] if options[i] == self._options[i] else self._options[i] for i in (0, 1)]
        self._camera.adjust(values[0], values[1])
        if options != self._options:
            self._store(values)  # or going back to the old option would bring the old value back
