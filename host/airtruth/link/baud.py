"""Finds a device's baud rate, by asking at one rate after another."""

from itertools import cycle

from airtruth_device.ports import SerialPort
from airtruth_models.protocol import messages
from airtruth_models.protocol.line import BITS_A_BYTE, DEFAULT_BAUD, FAST_BAUDS, USUAL_BAUDS

from .connection import Connection, Request, Unreachable
from .host_clock import now_s

# The device's default and the manual's choice come first, and twice in a round.
_LIKELY = (DEFAULT_BAUD, 921600)
_ORDER = (*_LIKELY * 2, *(b for b in (*USUAL_BAUDS[::-1], *FAST_BAUDS) if b not in _LIKELY))
# A turn of the device's loop and a USB adapter's latency, and two attitudes' time on the line.
_ANSWER_S, _ANSWER_BYTES = 0.07, 200
# An earlier release answers from behind a queue of up to 0.4 s, but is heard streaming meanwhile.
_TRIES_WHILE_HEARD = 10


def find_baud(connection: Connection, port: SerialPort) -> None:
    """Leaves the port at the rate of a ping that was answered, however late."""
    pings: list[tuple[Request, int]] = []
    end_s = now_s() + connection.timeout_s
    for baud in cycle(_ORDER):
        if now_s() > end_s:
            raise Unreachable(connection.why_silent(connection.timeout_s))
        if port.fault:
            connection.receive()
            continue
        heard = connection.packets_heard
        for _ in range(_TRIES_WHILE_HEARD if port.set_baud(baud) else 0):
            pings.append((connection.post(messages.PING, b""), baud))
            until_s = min(now_s() + _ANSWER_S + _ANSWER_BYTES * BITS_A_BYTE / baud, end_s)
            while now_s() <= until_s:
                connection.receive()
                if found := next((rate for ping, rate in pings if ping.reply), None):
                    if found != baud:
                        port.set_baud(found)
                    connection.decoder.damaged = 0  # the wrong rates are no fault of the line's
                    return
            if connection.packets_heard == heard:
                break
