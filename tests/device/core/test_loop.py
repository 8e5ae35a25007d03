import random
import struct
import tracemalloc

import numpy as np
import pytest

from airtruth_device.cameras import CameraError
from airtruth_device.cameras.replay import ReplayCamera
from airtruth_device.cameras.sim import SimCamera
from airtruth_device.core.samples import SampleReplay
from airtruth_device.simulation import platform_motion, project_leds
from airtruth_device.simulation.reference import reference_model, starter_model
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import encode_detector
from airtruth_models.protocol import framing, messages
from airtruth_models.protocol.telemetry import decode_attitude, decode_samples, decode_spots
from airtruth_models.rig import DetectorSettings
from support.core import Core, rig_set

MODEL = reference_model()
SPOTS = [project_leds(MODEL, platform_motion(k / 55, 30.0)).tolist() for k in range(50)]


def replaying(camera=ReplayCamera):
    core = Core(lambda clock: camera(SPOTS, clock))
    core.flash(rig_set())
    return core


def attitudes(packets):
    return [decode_attitude(p.payload) for p in packets if p.type == messages.ATTITUDE]


def test_a_restarted_device_streams_the_kernels_attitudes_unasked():
    core = Core(SimCamera, replaying().storage)
    sent, tracker = attitudes(core.run(0.2)), KernelTracker(MODEL)
    assert [head.frame for head, _ in sent] == list(range(len(sent))) and len(sent) > 10
    for head, fix in sent:
        expected = tracker.process(core.device.camera.render(head.frame))
        assert fix.quaternion == pytest.approx(expected.quaternion, abs=1e-9)  # 0.0004 arcsec
        assert fix.covariance_rad2[:3] == pytest.approx(expected.covariance_rad2.diagonal())
        assert fix.led_mask == expected.led_mask
        assert head.time_ns == 1000 * (1_000_000 + round(head.frame * 1e6 / 55))


def test_attitudes_and_renewals_take_under_half_of_115200_baud():
    core, total = replaying(), 0
    for _ in range(20):
        core.subscribe(messages.ATTITUDE)
        packets = core.run(0.5)
        total += sum(len(framing.encode(p.type, p.session, p.sequence, p.payload)) for p in packets)
    reply_bytes = len(framing.encode(0x83, 0, 0, bytes(15)))
    assert 55 * 88 <= total / 10 + 2 * reply_bytes < 115200 / 10 / 2


def test_a_host_that_stops_reading_costs_only_counted_attitudes():
    core = replaying()
    packets = core.run(0.1)
    core.port.room = 100
    packets += core.run(5)
    core.port.room = 1 << 30
    packets += core.run(0.1)
    heads = [head for head, _ in attitudes(packets)]
    missing = heads[-1].frame - heads[0].frame + 1 - len(heads)
    assert missing == heads[-1].dropped == core.status()["link"]["dropped"] > 250
    assert core.status()["skipped"] == 0


def test_the_newest_frame_wins_and_the_rest_are_counted():
    core = replaying()
    before = attitudes(core.run(0.1))[-1][0].frame
    core.clock.sleep_us(1_000_000)
    after = attitudes(core.run(0.1))[0][0].frame
    assert core.status()["skipped"] == after - before - 1 >= 54


def test_a_camera_that_stalls_or_vanishes_is_reported_and_reopened():
    class Flaky(ReplayCamera):
        stalled = gone = False

        def _start(self):
            if self.gone:
                raise CameraError("unplugged")
            return super()._start()

        def _frame(self, number, time_us):
            return None if self.stalled else super()._frame(number, time_us)

    core = replaying(Flaky)
    core.run(0.1)
    camera = core.device.camera
    camera.stalled = True
    assert not core.run(2.5)
    assert "stopped sending" in core.status()["warnings"]["camera"]
    camera.gone = True
    core.run(3)
    assert core.status()["warnings"] == {"camera": "unplugged"}
    camera.stalled = camera.gone = False
    assert {fix.status for _, fix in attitudes(core.run(2))} == {"ok"}
    assert core.status()["warnings"] == {}


def test_a_rig_of_another_size_is_a_status_and_a_message():
    core = Core(lambda clock: ReplayCamera([np.zeros((48, 64), np.uint8)], clock))
    assert {fix.status for _, fix in attitudes(core.run(0.1))} == {"unconfigured"}
    core.flash(rig_set())
    assert {fix.status for _, fix in attitudes(core.run(0.1))} == {"mismatched"}
    assert "64 by 48" in core.status()["warnings"]["rig"]


def test_spots_need_no_rig_and_stop_when_the_host_has_gone():
    core = Core(SimCamera)
    masked = encode_detector(DetectorSettings(masks_px=((0, 0, 1024, 1535),)))
    core.subscribe(messages.SPOTS, every=5, detector=masked)
    frames = [decode_spots(packet.payload) for packet in core.run(0.3)]
    assert set(np.diff([head.frame for head, _, _ in frames])) == {5}
    for head, _, spots in frames:
        true_px = project_leds(MODEL, core.device.camera.attitude(head.frame))
        expected = sorted(x for x in true_px[:, 0] if x > 1024)
        assert sorted(spot[0] for spot in spots) == pytest.approx(expected, abs=0.05)
    core.clock.sleep_us(10_000_000)
    core.run(0.05)
    assert {packet.type for packet in core.run(0.1)} == {messages.ATTITUDE}


def test_detector_settings_that_cannot_work_are_refused():
    core = Core(SimCamera)
    backwards = encode_detector(DetectorSettings(masks_px=((9, 9, 0, 0),)))
    assert core.subscribe(messages.SPOTS, detector=backwards)[0] == messages.REFUSED


def test_labelled_spots_go_beside_the_attitudes():
    core = Core(SimCamera)
    core.flash(rig_set())
    core.subscribe(messages.ATTITUDE, messages.LABELLED_SPOTS, every=11)
    packets = core.run(0.2)
    [(head, status, spots)] = [decode_spots(p.payload) for p in packets if p.type == 0x41]
    true_px = project_leds(MODEL, core.device.camera.attitude(head.frame))
    assert status == "ok" and len(spots) == 21 and len(attitudes(packets)) == 11
    for x, y, _, peak, sigma_px, _, led in spots:
        assert (x, y, sigma_px) == pytest.approx((*true_px[led], 1.2), abs=0.05)
        assert 150 < peak < 220


def test_a_replay_keeps_time_repeats_its_end_and_restarts_for_a_new_host():
    def play():
        yield from ((k / 100, (k,)) for k in range(100))
        raise AirtruthError("line 101 is cut")

    def samples(packets):
        return [v for p in packets if p.type == 0x43 for (v,) in decode_samples(p.payload, "<I")[1]]

    core = Core(replays={"lidar": SampleReplay(play, "<I", 2.0)})
    for session in (1, 2):
        core.subscribe(messages.SAMPLES, sensor=b"lidar", session=session)
        assert samples(core.run(0.2475)) == list(range(50))
        assert samples(core.run(1)) == list(range(50, 100))
        core.subscribe(messages.SAMPLES, sensor=b"lidar", session=session)
        assert [decode_samples(p.payload, "<I") for p in core.run(0.1)] == [(100, [], True)]
    assert core.status()["warnings"] == {"samples": "line 101 is cut"}


def test_what_a_later_host_may_send_is_declined_or_tolerated():
    core = replaying()
    assert core.ask(0x3F)[0] == messages.UNKNOWN
    assert core.ask(messages.PING, b"a later field")[0] == messages.DONE
    assert core.subscribe(messages.ATTITUDE, 0x5F)[0] == messages.DONE
    core.port.incoming = framing.wrap(struct.pack("<BBII", 2, messages.PING, 5, 6))
    [reply] = [packet for packet in core.run(0.01) if packet.type == 0x81]
    assert (reply.version, reply.session, reply.payload[0]) == (1, 5, messages.OTHER_VERSION)


def test_arbitrary_commands_get_an_answer_and_change_no_parameters():
    core, rng = replaying(), random.Random(1)
    for _ in range(3000):
        payload = bytes(rng.choice([0, 0, 1, rng.randrange(256)]) for _ in range(rng.randrange(24)))
        result, fields = core.ask(rng.randrange(12), payload)
        assert result == messages.DONE or "the device failed" not in fields.text()
    assert core.store.active == rig_set()


def test_memory_stays_flat():
    core = replaying()
    core.port.room = 0

    def least_bytes():
        # The drift watch holds more or less as its block of frames fills and is used up.
        least = float("inf")
        for _ in range(80):
            core.run(0.018)
            least = min(least, tracemalloc.get_traced_memory()[0])
        return least

    tracemalloc.start()
    try:
        core.run(20)
        before = least_bytes()
        core.run(40)
        assert least_bytes() - before < 4400  # two bytes a frame
    finally:
        tracemalloc.stop()


def test_the_default_simulation_shows_a_flashed_calibration_of_the_starter_rig():
    starter = starter_model()
    built = starter.replace(
        camera=starter.camera.replace(focal_px=tuple(1.03 * f for f in starter.camera.focal_px)),
        pivot_in_camera_m=tuple(np.add(starter.pivot_in_camera_m, (0.02, -0.01, 0.03))),
    )
    core = Core(SimCamera)
    for model in (built, MODEL):
        core.flash(rig_set(model))
        assert {fix.status for _, fix in attitudes(core.run(0.1))} == {"ok"}
