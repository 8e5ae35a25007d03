"""The device core in this process, with a clock, a port and storage that a test controls."""

import json
import struct

from airtruth_device.core.loop import Device
from airtruth_device.simulation.reference import reference_model
from airtruth_device.vision import KernelVision
from airtruth_models.parameters import checksum, encode_rig, encode_set
from airtruth_models.protocol import framing, messages
from airtruth_models.protocol.fields import Fields, sized

BOOT = 0xB007


class PowerCut(BaseException):
    pass


class FakeClock:
    def __init__(self):
        self.time_us = 1_000_000

    def now_us(self):
        return self.time_us

    def sleep_us(self, duration_us):
        self.time_us += duration_us


class MemoryPort:
    """It takes `room` more bytes. They leave a 4 kB queue at `true_baud`, which it never admits."""

    fault, losses = "", 0

    def __init__(self, clock, baud=0, true_baud=0):
        self.baud, self._true_baud, self._sent_us = baud, true_baud, 0
        self.incoming, self.outgoing, self.room, self._clock = b"", b"", 1 << 60, clock

    def read(self, timeout_s):
        data, self.incoming = self.incoming, b""
        self._clock.sleep_us(0 if data else round(timeout_s * 1e6))
        return data

    def write(self, data):
        taken = data[: self.room]
        if self._true_baud:
            taken = taken[: 4096 - len(self.outgoing)]
            self._sent_us = self._sent_us if self.outgoing else self._clock.time_us
        self.outgoing += taken
        self.room -= len(taken)
        return len(taken)

    def arrived(self):
        count = len(self.outgoing)
        if self._true_baud:
            count = min(int((self._clock.time_us - self._sent_us) * self._true_baud / 1e7), count)
            self._sent_us += count * 1e7 / self._true_baud
        data, self.outgoing = self.outgoing[:count], self.outgoing[count:]
        return data

    def backlog(self):
        return 0


class MemoryStorage:
    """Writes in place, as raw flash does. The power fails once `bytes_left` have been written."""

    def __init__(self, files=()):
        self.files, self.bytes_left = dict(files), 1 << 60

    def read(self, name):
        return self.files.get(name)

    def write(self, name, data):
        self.files[name] = data[: self.bytes_left]
        self.bytes_left -= len(data)
        if self.bytes_left <= 0:
            raise PowerCut


def rig_set(model=None, **others):
    return encode_set({"rig": encode_rig(model or reference_model()), **others})


class Core:
    """`make_camera` is given the clock."""

    def __init__(self, make_camera=None, storage=None, baud=0, true_baud=0, **options):
        self.clock, self.storage = FakeClock(), storage or MemoryStorage()
        self.port, self._decoder = MemoryPort(self.clock, baud, true_baud), framing.Decoder()
        camera = make_camera and make_camera(self.clock)
        parts = (camera, KernelVision(), self.port, self.storage, self.clock, BOOT)
        self.device = Device(*parts, **options)
        self.store = self.device.configuration.store

    def sent(self):
        data, self.port.outgoing = self.port.outgoing, b""
        return self._decoder.feed(data)

    def run(self, seconds):
        end_us = self.clock.time_us + seconds * 1e6
        while self.clock.time_us < end_us:
            self.device.step()
        return self.sent()

    def ask(self, type_, payload=b"", session=7):
        """The reply's result, and its own fields."""
        self.port.incoming += framing.encode(type_, session, 1, payload)
        self.device.step()
        [reply] = [packet for packet in self.sent() if packet.type == type_ | messages.REPLY]
        fields = Fields(reply.payload)
        return fields.take(messages.REPLY_LAYOUT)[0], fields

    def status(self):
        return json.loads(self.ask(messages.STATUS)[1].text())

    def stage(self, data, operation=99):
        """Returns the payload of the commit."""
        self.ask(messages.STAGE, struct.pack(messages.STAGE_LAYOUT, len(data), 0) + sized(data))
        return struct.pack(messages.COMMIT_LAYOUT, self.store.generation, operation, checksum(data))

    def flash(self, data):
        return self.ask(messages.COMMIT, self.stage(data, self.store.operation + 1))[0]

    def subscribe(self, *types, every=1, sensor=b"", detector=b"", session=7):
        topics = sum(map(messages.topic, types))
        head = struct.pack(messages.SUBSCRIBE_LAYOUT, BOOT, topics, every)
        return self.ask(messages.SUBSCRIBE, head + sized(sensor) + sized(detector), session)
