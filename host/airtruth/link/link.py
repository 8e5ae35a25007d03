"""Everything that the host can ask of a device."""

import math
import struct
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from airtruth.arrays import Floats
from airtruth.files.console import warn
from airtruth_device.ports import SerialPort, open_port
from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import (
    RIG,
    decode_set,
    encode_detector,
    encode_rig,
    sensor_wire,
)
from airtruth_models.protocol import messages
from airtruth_models.protocol.fields import sized
from airtruth_models.protocol.line import DEFAULT_BAUD
from airtruth_models.rig import DetectorSettings, RigModel

from . import DEFAULT_TIMEOUT_S, flashing
from .baud import find_baud
from .connection import CHUNK_BYTES, Connection, Job, Unknown, Unreachable
from .host_clock import UnixClock, now_s
from .readings import Readings
from .samples import Samples
from .snapshots import WHOLE_FRAME, Region, fetch_snapshot
from .snapshots import Snapshot as Snapshot
from .spots import Spots
from .ssh_port import SshPort
from .subscription import Notify, Subscription

DEFAULT_WAIT_S = 20.0
_CLOCK_PINGS = 16
# Long enough for the command before to let go of the port.
_BUSY_WAIT_S = 1.0


class Link:
    """A conversation with one device, for one thread and one iterator at a time.

        with Link("/dev/ttyUSB0") as link:
            link.flash_rig(rig.model())
            for reading in link.readings():
                ...

    A command fails after `timeout_s` without an answer, and an iterator after `wait_s` without
    data. `notify` is told of the device's warnings, of silence and of restarts. Without a
    `baud`, a serial port's rate is found. `on_idle` is called while an iterator waits in vain.
    """

    def __init__(
        self,
        port: str,
        baud: int | None = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        notify: Notify = warn,
    ) -> None:
        if port.lower().startswith("ssh://"):
            self.connection = Connection(SshPort(port, timeout_s), math.inf, timeout_s)
        else:
            self.connection = Connection(open_port(port, baud or DEFAULT_BAUD), baud, timeout_s)
        self.on_idle: Callable[[], None] = lambda: None
        self._notify = notify
        self._subscription: Subscription | None = None
        try:
            if isinstance(line := self.connection.port, SerialPort):
                self._wait_until_free(line)
                if line.baud and not baud:
                    find_baud(self.connection, line)
            self.connection.request(messages.PING)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._subscription:
            self._subscription.is_open, self._subscription = False, None
            self._ask_for(messages.topic(messages.ATTITUDE))
        self.connection.port.close()

    def status(self, listen_s: float = 0.0) -> dict[str, Any]:
        """The device's health record, and under "host" what this end has measured."""
        connection = self.connection
        end_s = now_s() + listen_s
        while now_s() < end_s:
            connection.request(messages.PING)
            connection.receive()
        for _ in range(_CLOCK_PINGS):
            connection.request(messages.PING)
        record = connection.status()
        record["host"] = {
            "clock_offset_s": connection.clock.offset_s + UnixClock().offset_s,
            "clock_uncertainty_s": connection.clock.uncertainty_s,
            "clock_drift_ppm": connection.clock.drift_ppm,
            "damaged_packets": connection.decoder.damaged,
            "retries": connection.retries,
        }
        return record

    def start_status(self) -> Future[dict[str, Any]]:
        """The device's own record, which arrives while an iterator is being read."""
        return self.connection.start(self.connection.ask_status())

    def set_exposure(
        self, exposure_us: float | None = None, gain_db: float | None = None, keep: bool = True
    ) -> dict[str, Any]:
        """Applies them at once, and returns the status's "camera". None leaves one as it is.

        With `keep` they outlast a restart; without, they lapse 10 s after this link has closed.
        """
        return self.connection.run(self._expose(exposure_us, gain_db, keep))

    def start_exposure(
        self, exposure_us: float | None = None, gain_db: float | None = None, keep: bool = True
    ) -> Future[dict[str, Any]]:
        """The same, arriving while an iterator is being read. Set one at a time."""
        return self.connection.start(self._expose(exposure_us, gain_db, keep))

    def parameters(self, kind: str) -> bytes | None:
        """The active section of that name: "rig", "lighthouse" or "lidar"."""
        return decode_set(self.connection.read(messages.ACTIVE)[0]).get(kind)

    def flash(self, kind: str, data: bytes, source: str = "") -> bool:
        """Replaces one section and keeps the others. False if the device held it already."""
        return flashing.flash(self.connection, kind, data, source)

    def flash_rig(self, model: RigModel, source: str = "") -> bool:
        """`source` names the rig's file, for `airtruth status`."""
        return self.flash(RIG, encode_rig(model), source)

    def expect_layout(self, model: RigModel) -> None:
        """Lets a simulated camera show this rig, if it knows it. Any other camera ignores it."""
        leds = [struct.pack(messages.LED_LAYOUT, *led_m) for led_m in model.leds_from_pivot_m]
        with suppress(Unknown):
            self.connection.request(messages.EXPECT, bytes([len(leds)]) + b"".join(leds))

    def rollback(self) -> None:
        flashing.rollback(self.connection)

    def evaluate(self, kind: str, rows: ArrayLike) -> Floats:
        """A sensor's model with the flashed parameters: (n, INPUTS) to (n, OUTPUTS)."""
        wire = sensor_wire(kind)
        table = np.ascontiguousarray(rows, "<f8")
        if table.size and table.shape[1:] != (wire.INPUTS,):
            raise AirtruthError(f"the rows have shape {table.shape}; give (n, {wire.INPUTS}).")
        count = max(2 * CHUNK_BYTES // (8 * max(wire.INPUTS, wire.OUTPUTS)), 1)
        starts = range(0, len(table), count)
        payloads = (
            sized(kind.encode()) + struct.pack(messages.TABLE_LAYOUT, *part.shape) + part.tobytes()
            for part in (table[start : start + count] for start in starts)
        )
        results = np.empty((len(table), wire.OUTPUTS))
        replies = self.connection.requests(messages.EVALUATE, payloads)
        for start, reply in zip(starts, replies, strict=True):
            part, shape = results[start : start + count], reply.take(messages.TABLE_LAYOUT)
            if shape[0] != len(part) or shape[1] < wire.OUTPUTS:
                raise AirtruthError(f"the device's {kind} model is of another release. Update it.")
            values = np.frombuffer(reply.raw(8 * shape[0] * shape[1]), "<f8")
            part[:] = values.reshape(shape)[:, : wire.OUTPUTS]
        return results

    def readings(self, wait_s: float | None = DEFAULT_WAIT_S, spots_every: int = 0) -> Readings:
        """Attitudes and, on every `spots_every`th frame that the link has room for, their spots."""
        types = [messages.ATTITUDE] + [messages.LABELLED_SPOTS] * (spots_every > 0)
        subscription = self._subscribe(types, wait_s, spots_every=max(spots_every, 1))
        status, name = subscription.status, self.connection.port.name
        if "camera" not in status:
            raise AirtruthError(f"{name}: the device has no camera. Start it with --camera.")
        if not spots_every and RIG not in (status["parameters"]["active"] or {}).get(
            "sections", ()
        ):
            raise AirtruthError(
                f"{name}: the device has no rig. Give it one with `airtruth flash RIG` or "
                "`airtruth calibrate RIG --port`."
            )
        return Readings(subscription)

    def spots(
        self,
        every: int = 1,
        detector: DetectorSettings | None = None,
        wait_s: float | None = DEFAULT_WAIT_S,
    ) -> Spots:
        """All the spots of whole frames. `detector` defaults to the flashed rig's, if any."""
        settings = encode_detector(detector) if detector else b""
        subscription = self._subscribe(
            [messages.SPOTS], wait_s, spots_every=every, detector=settings
        )
        # Releases that know of sharp spots also count their clients.
        if detector and detector.sharp and "clients" not in subscription.status:
            self._notify("the device is too old to look for sharp spots. Run `invoke deploy`.")
        return Spots(subscription)

    def samples(self, kind: str, wait_s: float | None = DEFAULT_WAIT_S) -> Samples:
        layout = sensor_wire(kind).SAMPLE_FORMAT
        return Samples(self._subscribe([messages.SAMPLES], wait_s, sensor=kind), layout)

    def snapshot(self, side_px: int, region_px: Region = WHOLE_FRAME) -> Snapshot:
        """The next frame, or its (left, top, width, height), reduced to `side_px` at most."""
        # Attitudes that nobody reads would take up to all of a serial line.
        is_unread = bool(self.connection.port.baud) and not self._subscription
        if is_unread:
            self._ask_for(0)
        try:
            return self.connection.run(fetch_snapshot(self.connection, side_px, region_px))
        finally:
            if is_unread:
                self._ask_for(messages.topic(messages.ATTITUDE))

    def start_snapshot(self, side_px: int, region_px: Region = WHOLE_FRAME) -> Future[Snapshot]:
        """The same, arriving while an iterator is being read. Take one at a time."""
        return self.connection.start(fetch_snapshot(self.connection, side_px, region_px))

    def _expose(
        self, exposure_us: float | None, gain_db: float | None, keep: bool
    ) -> Job[dict[str, Any]]:
        values = (math.nan if value is None else value for value in (exposure_us, gain_db))
        request = struct.pack(messages.EXPOSE_LAYOUT, *values, keep)
        yield from self.connection.ask(messages.EXPOSE, request)
        return dict((yield from self.connection.ask_status())["camera"])

    def _ask_for(self, topics: int) -> None:
        """Once. If it is lost, the lease runs out."""
        head = struct.pack(messages.SUBSCRIBE_LAYOUT, self.connection.boot, topics, 1)
        self.connection.post(messages.SUBSCRIBE, head + 2 * sized(b""))

    def _wait_until_free(self, port: SerialPort) -> None:
        end_s = now_s() + min(_BUSY_WAIT_S, self.connection.timeout_s)
        while port.is_busy:
            if now_s() > end_s:
                raise Unreachable(f"{port.fault}. {port.remedy}")
            self.connection.receive()

    def _subscribe(self, types: list[int], wait_s: float | None, **options: Any) -> Subscription:
        if self._subscription:
            self._subscription.is_open = False
        self._subscription = Subscription(
            self.connection, types, self._notify, wait_s, lambda: self.on_idle(), **options
        )
        return self._subscription
