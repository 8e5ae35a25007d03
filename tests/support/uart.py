"""A model of two UARTs and the wires between them, for what a pty hides.

    with cpython_device(folder, "--baud", 921600, cable=Uart) as device: ...

Each end has the baud rate that its program set. Bytes leave a 4 kB queue at the sender's rate, are
garbled if the receiver's differs, and are lost if the receiver has no room.
"""

import contextlib
import os
import random
import select
import termios
import time

from .device import Cable

QUEUE_BYTES = 4096
BAUDS = {
    getattr(termios, name): int(name[1:]) for name in dir(termios) if name.lstrip("B").isdigit()
}
_TICK_S = 0.001


class Uart(Cable):
    def _carry(self):
        noise, (host, device) = random.Random(0), self._ends
        queues, sent_s = {host: b"", device: b""}, {host: 0.0, device: 0.0}
        while self._plugged:
            sources = [end[0] for end in queues if len(queues[end]) < QUEUE_BYTES]
            ready = select.select(sources, [], [], _TICK_S if any(queues.values()) else 0.02)[0]
            now_s = time.monotonic()
            for end, other, alter in ((host, device, self.to_device), (device, host, self.to_host)):
                baud, heard_baud = (BAUDS[termios.tcgetattr(e[1])[5]] for e in (end, other))
                if count := min(int((now_s - sent_s[end]) * baud / 10), len(queues[end])):
                    data, queues[end] = queues[end][:count], queues[end][count:]
                    sent_s[end] += count * 10 / baud
                    if baud != heard_baud:
                        data = noise.randbytes(max(count * min(heard_baud, 3 * baud) // baud, 1))
                    with contextlib.suppress(BlockingIOError):
                        os.write(other[0], alter(data))
                if end[0] in ready:
                    if not queues[end]:
                        sent_s[end] = now_s
                    with contextlib.suppress(BlockingIOError):
                        queues[end] += os.read(end[0], QUEUE_BYTES - len(queues[end]))
