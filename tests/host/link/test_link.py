"""The host against the real core in one process, so that every packet can be meddled with."""

import struct
from itertools import islice

import numpy as np
import pytest

import airtruth
from airtruth.link import DEFAULT_TIMEOUT_S, Link, subscription
from airtruth_models.lidar.mount import from_values, value_count
from airtruth_models.lidar.wire import encode_parameters, evaluate
from airtruth_models.parameters import decode_set, encode_rig
from airtruth_models.protocol import framing, messages
from support.core import rig_set
from support.device import Damage
from support.wire import MODEL, RETURNS, SPOTS, TRUTH


def check(readings):
    """One row a frame, time that rises, the replayed frame's attitude, and no jump of sign."""
    assert set(np.diff([reading.frame for reading in readings])) == {1}
    assert np.diff([reading.time_s for reading in readings]).min() > 0
    good = [reading for reading in readings if reading.status == "ok"]
    found = np.array([reading.quaternion for reading in good])
    true = TRUTH[[reading.frame % len(TRUTH) for reading in good]]
    assert np.abs(np.sum(found * true, axis=1)) == pytest.approx(1, abs=1e-14)
    assert np.sum(found[1:] * found[:-1], axis=1).min() >= 0


# At one in 400, a reply as long as the status gets through about once in ten tries.
@pytest.mark.parametrize(("one_in", "timeout_s"), [(2000, DEFAULT_TIMEOUT_S), (400, 60)])
def test_a_damaged_link_flashes_and_accounts_for_every_frame(wire, one_in, timeout_s):
    wire.to_host, wire.to_device = Damage(one_in, seed=1), Damage(one_in, seed=2)
    with Link("wire", timeout_s=timeout_s) as host:
        for size in range(20):
            assert host.flash("later", bytes([size]) * 3000)
        host.flash_rig(MODEL)
        assert wire.core.store.generation == 21 and host.connection.retries > 10
        assert host.parameters("later") == bytes([19]) * 3000
        stream = host.readings()
        readings = list(islice(stream, 3000))
    check(readings)
    lost = sum(reading.status == "lost" for reading in readings)
    assert stream.lost == {"link": lost}
    assert lost / 3000 == pytest.approx(1 - np.exp(-88 / one_in), rel=0.25)


def test_each_loss_is_put_down_to_its_cause(wire):
    with Link("wire") as host:
        host.flash_rig(MODEL)
        stream = host.readings()
        readings = list(islice(stream, 5))
        wire.core.clock.sleep_us(500_000)
        wire.core.port.room = 0
        wire.core.run(1)
        wire.core.port.room = 1 << 30
        readings += islice(stream, 150)
    check(readings)
    status = wire.core.status()
    assert stream.lost == {"camera": status["skipped"], "queue": status["link"]["dropped"]}
    assert max(reading.age_s for reading in readings if reading.status == "ok") > 0.9


@pytest.mark.parametrize("before", [10, 35, 50])
def test_a_restart_keeps_frame_time_and_sign_sound(wire, before):
    told = []
    with Link("wire", notify=told.append) as host:
        host.flash_rig(MODEL)
        stream = host.readings()
        readings = list(islice(stream, before))
        wire.boot()
        readings += islice(stream, 200)
    check(readings)
    assert told == ["the device has restarted."]
    assert stream.lost.keys() == {"offline"} and readings[-1].status == "ok"
    ages_s = [reading.age_s for reading in readings if reading.status == "ok"]
    assert max(map(abs, ages_s)) < 0.02
    assert readings[-1].time_s == pytest.approx(wire.now_s() - 1, abs=0.1)


def test_bytes_from_an_earlier_session_are_never_readings(wire):
    with Link("wire") as host:
        host.flash_rig(MODEL)
        next(host.readings())
    for _ in range(500):
        wire.core.device.step()
    old, wire.core.port.outgoing = wire.core.port.outgoing, b""
    newest = wire.core.device.health.frames
    wire.to_host = lambda data: old + data
    with airtruth.Client("wire") as client:
        assert next(client.readings()).frame >= newest


def test_asking_again_skips_what_was_not_read(wire):
    wire.core.flash(rig_set())
    with airtruth.Client("wire") as client:
        first = client.readings()
        frame = next(first).frame
        for _ in range(500):
            wire.core.device.step()
        reading = next(client.readings())
        assert reading.frame > frame + 50 and reading.age_s < 0.02
        assert list(first) == []


@pytest.mark.parametrize("command", [messages.STAGE, messages.COMMIT, messages.ROLLBACK])
@pytest.mark.parametrize("acted", [False, True])
def test_a_restart_in_mid_command_switches_exactly_once(wire, command, acted):
    first, second = (MODEL.replace(max_tilt_deg=tilt) for tilt in (30.0, 31.0))

    def restart_once(data):
        if data[2] != command:
            return data
        wire.to_device = bytes
        if acted:
            wire.core.port.incoming += data
            wire.core.device.step()
        wire.boot()
        return b""

    with Link("wire") as host:
        host.flash_rig(first)
        wire.to_device = restart_once
        host.flash_rig(second)
        assert not host.flash_rig(second)
        host.rollback()
    store = wire.core.store
    assert wire.to_device is bytes and store.generation == 3
    held = [decode_set(data)["rig"] for data in (store.active, store.previous)]
    assert held == [encode_rig(first), encode_rig(second)]


def test_a_flash_keeps_other_sections_and_drops_the_old_rigs_own(wire):
    wire.core.flash(rig_set(**{"rig.later": b"1", "later": b"2"}))
    with Link("wire") as host:
        host.flash_rig(MODEL.replace(max_tilt_deg=20.0), "é" * 99)
    assert decode_set(wire.core.store.active).keys() == {"rig", "rig.source", "later"}


def test_parameters_of_a_later_format_ask_for_a_deploy(wire):
    lidar = encode_parameters(from_values("fixed", [0.0] * value_count(2)))
    with Link("wire") as host:
        for kind, data in (("rig", encode_rig(MODEL)), ("lidar", lidar)):
            with pytest.raises(airtruth.AirtruthError, match="deploy first"):
                host.flash(kind, b"\x63" + data[1:])
    assert not wire.core.store.generation


def test_the_spots_asked_for_change_without_a_break(wire):
    with Link("wire") as host:
        host.flash_rig(MODEL)
        stream = host.readings(spots_every=5)
        readings = list(islice(stream, 20))
        assert stream.spots.leds.min() == 0
        stream.ask_spots(1, whole_frame=True)
        readings += islice(stream, 60)
    check(readings)
    assert set(stream.spots.leds) == {-1} and not stream.lost


def test_samples_are_whole_or_counted_as_lost(wire):
    with Link("wire") as host:
        assert list(host.samples("lidar")) == [fields for _, fields in RETURNS]
        wire.to_host = Damage(2000)
        samples = host.samples("lidar")
        received = list(samples)
        assert all(fields == RETURNS[fields[9]][1] for fields in received)
        assert len(received) + samples.lost == len(RETURNS) and samples.lost
        with pytest.raises(airtruth.AirtruthError, match="--sweeps"):
            host.samples("lighthouse")


def test_evaluation_over_a_damaged_link_keeps_the_rows_in_order(wire):
    mount = from_values("turning", [0.01 * k for k in range(value_count(2))])
    rows = [fields[:7] for _, fields in RETURNS[:500]]
    wire.to_host, wire.to_device = Damage(2000, seed=1), Damage(2000, seed=2)
    with Link("wire") as host:
        with pytest.raises(airtruth.AirtruthError, match="no lidar parameters"):
            host.evaluate("lidar", rows)
        host.flash("lidar", encode_parameters(mount))
        assert np.array_equal(host.evaluate("lidar", rows), [evaluate(mount, row) for row in rows])
        assert host.evaluate("lidar", []).shape == (0, 3)


def test_labelled_spots_come_with_the_readings(wire):
    with Link("wire") as host:
        host.flash_rig(MODEL)
        stream = host.readings(spots_every=10)
        last = list(islice(stream, 25))[-1]
    assert last.frame - 10 <= stream.spots.frame < last.frame
    expected = np.array(SPOTS[stream.spots.frame % len(SPOTS)])[stream.spots.leds]
    assert stream.spots.xy_px == pytest.approx(expected, abs=1e-3)


def other_version(version):
    def alter(data):
        bodies = [
            struct.pack("<BBII", version, p.type, p.session, p.sequence)
            for p in framing.Decoder().feed(data)
        ]
        return b"".join(map(framing.wrap, bodies))

    return alter


@pytest.mark.parametrize(
    ("end", "alter", "cause"),
    [
        ("to_host", lambda data: b"", "Nothing arrives"),
        ("to_host", lambda data: data[::2], "same --baud"),
        ("to_device", lambda data: b"", "does not hear us"),
        ("to_host", other_version(0), "invoke deploy"),
        ("to_host", other_version(2), "Update airtruth on this computer"),
    ],
)
def test_a_link_that_cannot_work_names_the_cause(wire, end, alter, cause):
    setattr(wire, end, alter)
    with pytest.raises(airtruth.AirtruthError, match=cause):
        Link("wire")
    assert wire.now_s() < 1.1 + DEFAULT_TIMEOUT_S


def test_a_line_too_noisy_for_long_replies_is_named(wire):
    with Link("wire") as host:
        wire.to_host = Damage(60)
        with pytest.raises(airtruth.AirtruthError, match="arrive damaged"):
            host.status()


def test_a_stalled_camera_is_announced_and_ends_a_limited_wait(wire):
    told = []
    with Link("wire", notify=told.append) as host:
        host.flash_rig(MODEL)
        stream = host.readings(wait_s=6)
        next(stream)
        wire.core.device.camera._frame = lambda *_: None
        with pytest.raises(subscription.Unreachable, match="check its cable"):
            list(stream)
    assert any("stopped sending frames" in text for text in told)
