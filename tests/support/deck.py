"""A Lighthouse deck's bytes, packed from real or simulated pulses, and a deck on a pty.

A pulse is (ticks, sensor, width, station or None, OOTX bit, ticks since the turn began or 0).
Nothing here shares code with the decoder.
"""

import contextlib
import csv
import os
import select
import struct
import threading
import time
import zlib

import numpy as np

from .lighthouse import real, sweep_angles, wander

HZ = 24_000_000
BOUNDARY = b"\xff" * 12
PERIODS = [959, 957, 953, 949, 947, 943, 941, 939, 937, 929, 919, 911, 907, 901, 893, 887]


def pack(pulses):
    """With a boundary first, and then every half second."""
    parts, due = [], pulses[0][0]
    for ticks, sensor, width, station, bit, offset in pulses:
        while due <= ticks:
            parts.append(BOUNDARY)
            due += HZ // 2
        head = sensor | (0xFC if station is None else station << 3 | bit << 2)
        words = (head | width << 8, offset // 4, 0x1ABCD * (station is not None), ticks % 2**24)
        parts += [int(word).to_bytes(3, "little") for word in words]
    return b"".join(parts)


def real_table(name):
    with open(real(f"deck/{name}.csv")) as stream:
        return list(csv.DictReader(stream))


def unwrapped(rows, column, bits):
    ticks = np.unwrap([float(row[column]) for row in rows], period=2**bits)
    return ticks.astype(np.int64).tolist()


def ootx_bits(uid, factory, generation):
    phase, tilt, curve, gibmag, gibphase, ogeemag, ogeephase = zip(*factory, strict=True)
    payload = struct.pack("<HI4e2x2e3x4e2x", 0, uid, *phase, *tilt, *curve, *gibphase, *gibmag)
    if generation == 2:
        payload += struct.pack("<4e2x", *ogeephase, *ogeemag)
    data = struct.pack(f"<H{len(payload)}sxI", len(payload), payload, zlib.crc32(payload))
    words = "".join(f"{word:016b}1" for (word,) in struct.iter_unpack(">H", data))
    return [int(bit) for bit in "0" * 17 + "1" + words]


def simulated_pulses(system, motion=wander, seconds=10.0, seed=0):
    """In true seconds from 0. Station n has the uid 1000 + n."""
    random, first, pulses = np.random.default_rng(seed), system.generation == 1, []
    for number, station in system.stations.items():
        bits = np.roll(ootx_bits(1000 + number, station.factory, system.generation), 30).tolist()
        if first:
            period, flashes = 400_012, np.arange(1000, seconds * HZ, 200_006) + 10_000 * number
            for slot, ticks in enumerate(flashes.astype(int).tolist()):
                code = slot % 2 + 2 * bits[slot % len(bits)] + 4 * (slot // 2 % 2 != number)
                pulses += [(ticks + s, s, 1500 + 250 * code - 9 * s, None, 0, 0) for s in range(4)]
            starts = flashes[2 * number :: 4, None] + [0, 200_006]
            zero = np.array([0.25, 0.25])
        else:
            period = 500 * PERIODS[number]
            starts = np.arange(random.integers(period), seconds * HZ, period + 7)[:, None] + [0, 0]
            zero = np.array([1, 2]) / 3
        ticks = (starts + zero * period)[:, :, None]
        for _ in range(3):
            turns = sweep_angles(system, station, motion, ticks.mean(axis=2) / HZ) / (2 * np.pi)
            ticks = starts[:, :, None] + (zero[:, None] + turns) * period
        ticks = np.round(ticks + random.normal(0, 3, ticks.shape)).astype(int)
        for turn, sweep in np.ndindex(*starts.shape):
            for place, sensor in enumerate(np.argsort(ticks[turn, sweep]).tolist()):
                at = int(ticks[turn, sweep, sensor])
                named = None if first or place == 0 else number
                offset = int(at - starts[turn, sweep]) * (place == 1 and not first)
                pulses.append((at, sensor, 300, named, bits[turn % len(bits)], offset))
    return sorted(pulses, key=lambda pulse: pulse[0])


class PtyDeck:
    """Sends `data` once booted, or at once if `running`; then only boundaries, or it is unplugged.

    `received` holds what the host sent, each piece with the port's rate as a termios constant.
    """

    def __init__(self, data, running=False, unplugs=False):
        import tty

        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port, self.received, self._stop = os.ttyname(self._slave), [], threading.Event()
        self._polls = 0
        self._thread = threading.Thread(target=self._run, args=(data, running, unplugs))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        os.close(self._slave)

    def catch_up(self):
        """Waits until the deck has looked at its port twice more."""
        polls = self._polls
        while self._polls < polls + 2 and not self.received:
            time.sleep(0.001)

    def _rate(self):
        import termios

        return termios.tcgetattr(self._slave)[4]

    def _run(self, data, running, unplugs):
        import termios

        while not self._stop.is_set():
            self._polls += 1
            if select.select([self._master], [], [], 0.002)[0]:
                self.received.append((os.read(self._master, 100), self._rate()))
                running = running or b"".join(part for part, _ in self.received) == b"\xbc\x00"
            if running and self._rate() == termios.B230400:
                time.sleep(0.2)  # opening a port empties it
                break
        while not self._stop.is_set() and (data or not unplugs):
            if not data:
                self._stop.wait(0.5)
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._master, data[:2048] or BOUNDARY) :]
            select.select([], [self._master], [], 0.02)
        while not self._stop.wait(0.05) and select.select([self._slave], [], [], 0)[0]:
            pass  # until the host has read it all
        os.close(self._master)
