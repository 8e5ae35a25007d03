"""The wire and the stored formats. The fixtures are what release 0.1 wrote: never remake them."""

import json
import random
import struct
import zlib
from pathlib import Path

import pytest

from airtruth_device.core.store import SLOTS
from airtruth_device.simulation.reference import reference_model
from airtruth_kernels.status import STATUS_WORDS
from airtruth_models import parameters
from airtruth_models.errors import AirtruthError
from airtruth_models.protocol import framing, messages, telemetry
from airtruth_models.rig import DetectorSettings, TrackerSettings
from support.core import Core, MemoryStorage
from support.device import Damage
from support.micropython import run_micropython

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORE = (FIXTURES / "store_v1.bin").read_bytes()
WIRE = json.loads((FIXTURES / "wire_v1.json").read_text())
STORED_RIG = reference_model().replace(
    detector=DetectorSettings("squared", 20, 250, ((1, 2, 3, 4),)),
    tracker=TrackerSettings(1.5, 9.0),
)


def packet(text):
    [found] = framing.Decoder().feed(bytes.fromhex(text))
    return found


def test_a_released_store_opens_whole():
    core = Core(storage=MemoryStorage({SLOTS[1]: STORE}))
    sections = parameters.decode_set(core.store.active)
    assert parameters.decode_rig(sections["rig"]) == STORED_RIG
    assert sections["later"] == b"\xc0\xdb unknown"
    assert parameters.encode_set(sections) == core.store.active
    assert parameters.encode_rig(STORED_RIG) == sections["rig"]
    assert parameters.decode_rig(sections["rig"] + b"a later field") == STORED_RIG
    assert parameters.decode_set(core.store.previous).keys() == {"rig"}
    assert core.status()["warnings"] == {}


def test_released_commands_get_the_released_replies():
    core = Core(storage=MemoryStorage({SLOTS[0]: STORE}))
    for command, reply in WIRE["conversation"]:
        core.port.incoming = bytes.fromhex(command)
        core.device.step()
        [now], then = core.sent(), packet(reply)
        assert (now.type, now.session, now.sequence) == (then.type, then.session, then.sequence)
        assert now.payload[:5] == then.payload[:5]
        assert now.payload[15:].startswith(then.payload[15:])


@pytest.mark.parametrize("later", [b"", b"a later field"])
def test_released_telemetry_reads_as_it_did(later):
    head, fix = telemetry.decode_attitude(packet(WIRE["attitude"]).payload + later)
    assert head == telemetry.FrameHead(3, 0xC0DB, 123_456_789_000, 450_000)
    assert fix == telemetry.WireFix(
        "ok", True, (0.5, -0.5, 0.5, 0.5), (1, 2, 3, 4, 5, 6), 0.25, 0x1F
    )
    spots = telemetry.decode_spots(packet(WIRE["spots"]).payload + later)
    assert spots == (head, "ok", [(10.5, 20.25, 1800.0, 200, 1.2, 1, -1)])
    samples = telemetry.decode_samples(packet(WIRE["samples"]).payload + later, "<H")
    assert samples == (7, [(1,), (2,)], True)


def test_telemetry_is_still_written_as_released():
    fix = telemetry.encode_fix((0.5, -0.5, 0.5, 0.5, 1, 2, 3, 4, 5, 6, 0.25), 0x1F, 1)
    head = struct.pack(telemetry.FRAME_HEAD_LAYOUT, 1, 0x40, 9, 8, 3, 0xC0DB, 123_456_789_000, 45)
    assert framing.wrap(head + fix).hex() == WIRE["attitude"]
    spots = telemetry.encode_spots(0, [(10.5, 20.25, 1800.0, 200, 1.2, 1, -1)])
    assert packet(WIRE["spots"]).payload[18:] == spots


def test_a_packet_is_slip_round_a_zlib_crc():
    body = bytes([1, 1]) + (0xDBC0).to_bytes(4, "little") + bytes(4)
    plain = body + zlib.crc32(body).to_bytes(4, "little")
    escaped = b"".join({0xC0: b"\xdb\xdc", 0xDB: b"\xdb\xdd"}.get(b, bytes([b])) for b in plain)
    assert framing.encode(messages.PING, 0xDBC0, 0) == b"\xc0" + escaped + b"\xc0"


def test_micropython_reads_and_writes_the_same_bytes():
    code = """
from airtruth_models.parameters import *
from airtruth_models.protocol import framing
sections = decode_set(bytes.fromhex(given[0]))
sections["rig"] = encode_rig(decode_rig(sections["rig"]))
[p] = framing.Decoder().feed(bytes.fromhex(given[1]))
again = framing.encode(p.type, p.session, p.sequence, p.payload)
result = [encode_set(sections).hex(), again.hex()]
"""
    given = [Core(storage=MemoryStorage({SLOTS[0]: STORE})).store.active.hex(), WIRE["attitude"]]
    assert run_micropython(code, given) == given


def test_every_status_of_the_kernel_has_its_code_and_an_unknown_one_is_not_ok():
    for code, word in STATUS_WORDS.items():
        assert code < 0 or telemetry.STATUS_CODES[word] == code
    assert (
        telemetry.decode_attitude(bytes(18) + telemetry.encode_no_fix(200))[1].status == "status200"
    )
    with pytest.raises(AirtruthError):
        telemetry.decode_attitude(bytes(18) + telemetry.encode_no_fix(0))


def test_a_later_format_says_to_update():
    with pytest.raises(AirtruthError, match=r"format 2.*update airtruth"):
        parameters.decode_set(parameters.seal(b"ATPS", 2, bytes(2)))


@pytest.mark.parametrize("one_in", [50, 2000])
def test_no_damaged_packet_is_accepted_and_damage_spares_its_neighbours(one_in):
    rng, damage, decoder = random.Random(one_in), Damage(one_in), framing.Decoder()
    payloads = [
        bytes(rng.choices(b"\xc0\xdb\xdc\xdd\0a", k=rng.randrange(40))) for _ in range(20000)
    ]
    data = damage(b"".join(framing.encode(0x40, 1, k, p) for k, p in enumerate(payloads)))
    received, at = [], 0
    while at < len(data):
        size = rng.randrange(1, 300)
        received += decoder.feed(data[at : at + size])
        at += size
    assert all(found.payload == payloads[found.sequence] for found in received)
    assert 0 < len(payloads) - len(received) <= min(damage.count, decoder.damaged)


def test_the_decoder_holds_little_and_recovers_from_endless_noise():
    decoder, good = framing.Decoder(), framing.encode(0x40, 1, 2, b"\xc0" * 4096)
    for _ in range(2000):
        assert decoder.feed(b"\xdb" * 5000) == []
    assert sum(len(value) for value in vars(decoder).values() if isinstance(value, bytes)) < 9000
    assert [found.sequence for found in decoder.feed(good)] == [2]


def test_decoders_meet_arbitrary_bytes_with_a_value_or_our_error():
    rng = random.Random(2)
    active = Core(storage=MemoryStorage({SLOTS[0]: STORE})).store.active
    decoders = [
        (telemetry.decode_attitude, packet(WIRE["attitude"]).payload),
        (telemetry.decode_spots, packet(WIRE["spots"]).payload),
        (lambda data: telemetry.decode_samples(data, "<H"), packet(WIRE["samples"]).payload),
        (parameters.decode_set, active),
        (lambda data: parameters.decode_set(parameters.seal(b"ATPS", 1, data)), active[10:-4]),
        (parameters.decode_rig, parameters.encode_rig(STORED_RIG)),
    ]
    for decode, valid in decoders:
        refused = 0
        for seed in range(1000):
            data = Damage(rng.choice([2, 20, 200]), seed=seed)(valid)
            try:
                decode(data[: rng.randrange(2 * len(data) + 1)])
            except AirtruthError:
                refused += 1
        assert refused > 300
