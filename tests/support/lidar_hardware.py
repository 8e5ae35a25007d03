"""A FLIR tilt unit on a pty and an LD-MRS on a loopback port, written from their manuals."""

import contextlib
import os
import re
import select
import socket
import struct
import threading
import time

MAGIC = bytes.fromhex("affec0c2")
STEP_DEG = 46.2857 / 3600


def message(kind, payload):
    return MAGIC + struct.pack(">IIBBHQ", 0, len(payload), 0, 0, kind, 0) + payload


def scan_message(number, start_s, ranges_cm, status=0x030B):
    """Four layers at each of the angles 1600, 1584, ... ticks."""
    times = (int(time_s * 2**32) for time_s in (start_s, start_s + 0.005))
    head = struct.pack(
        "<HHHQQHhhH14x", number, status, 0, *times, 11520, 1600, -1600, len(ranges_cm)
    )
    points = (
        struct.pack("<BBhHHH", i % 4, 0x40, 1600 - 16 * (i // 4), cm, 150, 0)
        for i, cm in enumerate(ranges_cm)
    )
    return message(0x2202, head + b"".join(points))


class _Device(threading.Thread):
    def __enter__(self):
        self.closing = threading.Event()
        self.start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.join()
        self.close()


class TiltUnit(_Device):
    """It starts verbose and with echo. `on_command(unit, command)` may give another reply."""

    def __init__(self, speed=4000, line_end="\r\n", on_command=lambda *_: None):
        import tty

        super().__init__()
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port, self.commands = os.ttyname(self._slave), []
        self.speed, self._line_end, self._on_command = speed, line_end, on_command
        self._echo = self._verbose = True
        self._move = (0, 0, time.monotonic())

    @property
    def position(self):
        start, target, since_s = self._move
        done = min(int(self.speed * (time.monotonic() - since_s)), abs(target - start))
        return start + (done if target > start else -done)

    @property
    def target(self):
        return self._move[1]

    def close(self):
        os.close(self._master)
        os.close(self._slave)

    def run(self):
        text = ""
        while not self.closing.is_set():
            if select.select([self._master], [], [], 0.02)[0]:
                *commands, text = re.split("[ \r]", text + os.read(self._master, 99).decode())
                for command in filter(None, map(str.upper, commands)):
                    self.commands.append(command)
                    echo = f"{command} " * self._echo
                    reply = self._on_command(self, command) or self._reply(command)
                    os.write(self._master, (echo + reply + self._line_end).encode())

    def _reply(self, command):
        queries = {
            "TR": ("46.2857", "{} seconds arc per position"),
            "TN": (-3569, "Minimum Tilt position is {}"),
            "TX": (2354, "Maximum Tilt position is {}"),
            "TP": (self.position, "Current Tilt position is {}"),
        }
        if command in queries:
            value, words = queries[command]
            return "* " + (words if self._verbose else "{}").format(value)
        if command == "H" or re.fullmatch(r"TP-?\d+", command):
            here = self.position
            target = here if command == "H" else int(command[2:])
            if not -3569 <= target <= 2354:
                return "! Maximum allowable Tilt position is 2354"
            self._move = (here, target, time.monotonic())
        elif command not in ("FT", "ED", "CI"):
            return "! Illegal Command Entered"
        self._verbose &= command != "FT"
        self._echo &= command != "ED"
        return "*"


class Scanner(_Device):
    """Sends each of `messages` in turn, in two pieces, and then hangs up. `idle` awaits a start."""

    def __init__(self, messages, period_s=0.01, idle=False):
        super().__init__()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self._messages, self._period_s, self._idle = iter(messages), period_s, idle
        self.commands = []

    def close(self):
        self._server.close()

    def run(self):
        while not select.select([self._server], [], [], 0.02)[0]:
            if self.closing.is_set():
                return
        with self._server.accept()[0] as client, contextlib.suppress(OSError, StopIteration):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self._obey(client):
                if not self._idle:
                    data = next(self._messages)
                    client.sendall(data[:30])
                    client.sendall(data[30:])

    def _obey(self, client):
        if select.select([client], [], [], self._period_s)[0]:
            if not (data := client.recv(28, socket.MSG_WAITALL)):
                return False
            assert data[:16] == message(0x2010, bytes(4))[:16]
            self.commands.append(int.from_bytes(data[24:26], "little"))
            self._idle = self.commands[-1] != 0x0020
            client.sendall(message(0x2020, data[24:26]))
        return True
