"""Joins standard input and output to a running device: the far end of ssh://.

The host sends this source as the command to run, so it needs nothing but Linux and the standard
library. The device listens on an abstract socket, which leaves no file and reaches no network.
"""

import hashlib
import os
import select
import socket
import struct
import sys
import time

# Lines on standard error, for the host.
JOINED, ABSENT, SEVERAL = "airtruth: joined", "airtruth: absent", "airtruth: several"

_DEPLOYED = "~/airtruth-device/state"
_RETRY_S = 0.1
_READ_BYTES = 65536


def address(state: str) -> str:
    folder = os.fsencode(os.path.realpath(os.path.expanduser(state)))
    return "\0" + _prefix() + hashlib.sha256(folder).hexdigest()[:32]


def user_of(connection: socket.socket) -> int:
    """An abstract socket has no permissions, so each end checks who the other is."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return int(struct.unpack("iII", credentials)[1])


def _prefix() -> str:
    return f"airtruth-{os.getuid()}-"


def _addresses(state: str) -> "list[str]":
    """Without a `state`, the deployed device; where none is, any that this user has started."""
    if state or os.path.isdir(os.path.expanduser(_DEPLOYED)):
        return [address(state or _DEPLOYED)]
    with open("/proc/net/unix", errors="replace") as table:
        names = {line.split()[-1] for line in table}
    return ["\0" + name[1:] for name in names if name.startswith("@" + _prefix())]


def _carry(device: socket.socket) -> None:
    """Until the device goes."""
    while True:
        for source in select.select([0, device.fileno()], [], [])[0]:
            if source == 0:
                device.sendall(_from_host())
            elif data := device.recv(_READ_BYTES):
                _to_host(data)
            else:
                return


def _from_host() -> bytes:
    return os.read(0, _READ_BYTES) or sys.exit(0)


def _to_host(data: bytes) -> None:
    try:
        while data:
            data = data[os.write(1, data) :]
    except OSError:
        sys.exit(0)


def main(state: str) -> None:
    """It outlasts restarts of the device, so that they need no new login."""
    found: list[str] = []
    said = ""
    while True:
        if len(found) != 1:
            found = _addresses(state)
        with socket.socket(socket.AF_UNIX) as device:
            try:
                if len(found) == 1:
                    device.connect(found[0])
                    if user_of(device) == os.getuid():
                        print(said := JOINED, file=sys.stderr, flush=True)
                        _carry(device)
            except OSError:
                pass
        if said != (word := SEVERAL if len(found) > 1 else ABSENT):
            print(said := word, file=sys.stderr, flush=True)
        time.sleep(_RETRY_S)
        while select.select([0], [], [], 0)[0]:
            _from_host()  # commands that nobody hears are repeated


if __name__ == "__main__":
    main(sys.argv[1])
