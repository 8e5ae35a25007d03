"""Replaces one section of a device's parameters, or goes back to the previous set."""

import re
import struct

from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import SOURCE, checksum, decode_set, encode_set
from airtruth_models.protocol import messages
from airtruth_models.protocol.fields import sized

from .connection import CHUNK_BYTES, Connection, Stale, Unreachable, random_name

_ATTEMPTS = 3
_SOURCE_BYTES = 64
# How a device ends its refusal of a later format. It does not know that it is a device.
_UPDATE_ADVICE = re.compile(r"[:.] (update airtruth|upgrade it)", re.IGNORECASE)


def flash(connection: Connection, kind: str, data: bytes, source: str = "") -> bool:
    """False if the device held these parameters already, so that the previous set is kept."""
    for _ in range(_ATTEMPTS - 1):
        try:
            return _flash_once(connection, kind, data, source)
        except Stale:
            continue
    return _flash_once(connection, kind, data, source)


def rollback(connection: Connection) -> None:
    """Swaps the active and the previous set."""
    reply = connection.request(
        messages.READ, struct.pack(messages.READ_LAYOUT, messages.ACTIVE, 0, 0)
    )
    _, generation = reply.take(messages.CONTENT_LAYOUT)
    _switch(
        connection,
        messages.ROLLBACK,
        struct.pack(messages.ROLLBACK_LAYOUT, generation, random_name()),
    )


def _flash_once(connection: Connection, kind: str, data: bytes, source: str) -> bool:
    active, generation = connection.read(messages.ACTIVE)
    sections = decode_set(active)
    if sections.get(kind) == data:
        return False
    sections = {name: kept for name, kept in sections.items() if name.split(".")[0] != kind}
    sections[kind] = data
    if source:
        tail = source.encode(errors="replace")[-_SOURCE_BYTES:]
        sections[kind + SOURCE] = tail.decode(errors="ignore").encode()
    new = encode_set(sections)

    pieces = (
        struct.pack(messages.STAGE_LAYOUT, len(new), at) + sized(new[at : at + CHUNK_BYTES])
        for at in range(0, len(new), CHUNK_BYTES)
    )
    for _ in connection.requests(messages.STAGE, pieces):
        pass
    if connection.read(messages.STAGED)[0] != new:
        raise Stale(
            f"{connection.port.name}: the parameters read back differently, so the device keeps "
            "its old ones. Check its power supply, and flash again."
        )
    commit = struct.pack(messages.COMMIT_LAYOUT, generation, random_name(), checksum(new))
    _switch(connection, messages.COMMIT, commit)
    return True


def _switch(connection: Connection, command: int, payload: bytes) -> None:
    try:
        connection.request(command, payload)
    except Unreachable as error:
        raise Unreachable(
            f"{error} The device has either switched or not: `airtruth status` shows which."
        ) from error
    except AirtruthError as error:
        if advice := _UPDATE_ADVICE.search(str(error)):
            raise AirtruthError(
                f"{str(error)[: advice.start()]}. The device is too old for these parameters, and "
                "keeps its own: deploy first, with `invoke deploy`."
            ) from error
        raise
