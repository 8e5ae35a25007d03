import os
import sys
import time

import numpy as np
import pytest

from airtruth_device.cameras import CameraError, Settings, make_camera, picamera, picamera_library
from airtruth_device.cameras.clock import SystemClock
from airtruth_device.simulation import Imaging, Renderer
from airtruth_kernels.detector import Detector
from airtruth_models.camera import Camera
from support.picamera2 import IMX219, IMX296, IMX296_COLOUR, OV9281, stand_in


class StillClock(SystemClock):
    """Far from the system's clock, and stopped once the camera is open."""

    stopped_ns = None

    def now_us(self):
        return (self.stopped_ns or time.monotonic_ns()) // 1000 + 7_000_000


@pytest.fixture
def plug(monkeypatch):
    def plug(sensor=IMX296, pi=4, wanted=None, text="picamera2", **faults):
        library = stand_in(sensor, pi, **faults)
        monkeypatch.setitem(sys.modules, "picamera2", library)
        return make_camera(text, StillClock(), wanted), library

    return plug


def opened(camera, library):
    """The stand-in's camera, and a function that exposes a frame some microseconds ago."""
    camera.open()
    now_ns = camera.clock.stopped_ns = time.monotonic_ns()
    sensor = library.cameras[-1]
    return sensor, lambda counts=0, ago_us=0: sensor.expose(counts, now_ns - 1000 * ago_us)


@pytest.mark.parametrize(
    ("sensor", "pi", "bits", "faults", "scale", "dtype"),
    [
        (IMX296, 4, 10, {}, 1, np.uint16),
        (IMX296, 5, 10, {}, 64, np.uint16),
        (IMX296, 5, 10, {"top_aligned": False}, 1, np.uint16),
        (OV9281, 4, 8, {}, 1, np.uint8),
        (OV9281, 5, 8, {}, 256, np.uint16),
    ],
)
def test_mono_pixels_lie_in_the_padded_buffer(plug, sensor, pi, bits, faults, scale, dtype):
    camera, library = plug(sensor, pi, Settings(bits=bits), **faults)
    _, expose = opened(camera, library)
    settings, pedestal = camera.settings, 15 << (bits - 8)
    counts = np.random.default_rng(0).integers(200, size=(settings.height_px, settings.width_px))
    buffer = expose(counts)
    pixels = camera.grab(0).pixels
    assert pixels.dtype == dtype and np.shares_memory(pixels, buffer)
    assert pixels.strides[0] > settings.width_px * pixels.itemsize
    assert np.array_equal(pixels, (counts + pedestal) * scale)
    assert (settings.bits, settings.full_scale_counts) == (bits, (2**bits - 1) * scale)
    assert settings.pedestal_counts == pedestal * scale


def test_black_levels_evened_out_by_a_pi_5_do_not_change_the_scale(plug):
    camera, library = plug(IMX296_COLOUR, 5, black_excess=24)
    _, expose = opened(camera, library)
    expose(500)
    assert camera.settings.full_scale_counts == 4092
    assert int(camera.grab(0).pixels[0, 0]) == pytest.approx(4 * 560, abs=1)


def test_settings_are_what_the_sensor_did(plug):
    camera, library = plug(wanted=Settings(exposure_us=11, gain_db=6, rate_hz=200))
    sensor, _ = opened(camera, library)
    assert camera.settings.exposure_us == 29
    assert camera.settings.gain_db == pytest.approx(6)
    assert camera.settings.rate_hz == pytest.approx(60.39, abs=0.01)
    assert sensor.controls["AeEnable"] is False and sensor.controls["NoiseReductionMode"] == 0
    assert camera.settings.readout_s == 0


@pytest.mark.parametrize(
    ("asked_us", "given_us"), [(1, 29), (35, 29), (40, 43), (43, 43), (58, 58)]
)
def test_a_running_camera_takes_the_nearest_exposure(plug, asked_us, given_us):
    camera, library = plug(wanted=Settings(exposure_us=500))
    sensor, expose = opened(camera, library)
    camera.adjust(asked_us, 12)
    while camera.unsettled_frames:
        expose()
        camera.grab(0)
    assert library.cameras == [sensor] and sensor.started
    assert (camera.settings.exposure_us, camera.settings.gain_db) == (given_us, pytest.approx(12))


def test_a_rolling_shutter_is_stamped_at_its_middle_row(plug):
    camera, library = plug(IMX219, wanted=Settings(exposure_us=1000, rate_hz=30))
    _, expose = opened(camera, library)
    # The data sheet's row takes 18.9 us.
    assert camera.settings.readout_s == pytest.approx(1232 * 18.9e-6, rel=0.05)
    expose(ago_us=25_000)
    middle_us = camera.clock.now_us() - 25_000 - 500 + 1232 * 18.9 / 2
    assert camera.grab(0).time_us == pytest.approx(middle_us, abs=600)


def test_a_busy_camera_leaks_no_descriptor(plug):
    camera, _ = plug(busy=True)
    before = len(os.listdir("/dev/fd"))
    for _ in range(50):
        with pytest.raises(CameraError):
            camera.open()
    assert len(os.listdir("/dev/fd")) <= before


def test_a_pi_5_imports_nothing_before_its_image_processor_is_there(plug, monkeypatch, tmp_path):
    def make(name, content=""):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(content)

    monkeypatch.setattr(picamera_library, "ROOT", tmp_path)
    camera, _ = plug(pi=5)
    make("proc/device-tree/compatible", "raspberrypi,5-model-b\0brcm,bcm2712\0")
    for name in ("sys/class/video4linux/video20/name", "dev/video20"):
        with pytest.raises(CameraError, match="not ready"):
            camera.open()
        make(name, "pispbe-input\n")
    assert camera.open().name == "imx296"


@pytest.mark.parametrize(
    ("wanted", "mode"),
    [
        (Settings(), (1280, 10)),
        (Settings(rate_hz=130), (1280, 8)),
        (Settings(rate_hz=300), (1280, 8)),
        (Settings(width_px=640, height_px=400), (640, 8)),
    ],
)
def test_only_the_size_changes_the_geometry(plug, wanted, mode):
    settings = plug(OV9281, wanted=wanted)[0].open()
    assert (settings.width_px, settings.bits) == mode


def test_newest_wins_and_the_stamp_is_mid_exposure(plug):
    camera, library = plug(wanted=Settings(exposure_us=2900))
    sensor, expose = opened(camera, library)
    expose(ago_us=3 * 18178)
    camera._stale_us *= 2
    assert camera.grab(0).number == 0
    for periods in (2, 1, 0):
        expose(periods, ago_us=periods * 18178)
    frame = camera.grab(0)
    assert (frame.number, frame.pixels[0, 0], camera.stale) == (3, 60, 2)
    assert frame.time_us == pytest.approx(camera.clock.now_us() - 1450, abs=200)
    assert sensor.out == 1
    assert camera.grab(1000) is None and sensor.out == 0
    expose(ago_us=400_000)
    assert camera.grab(0) is None and (camera.stale, sensor.out) == (3, 0)
    expose()
    camera.close()
    assert sensor.closed and sensor.out == 0


@pytest.mark.parametrize("pi", [4, 5])
def test_a_red_led_under_a_mosaic_keeps_its_place(plug, pi):
    camera, library = plug(IMX296_COLOUR, pi)
    _, expose = opened(camera, library)
    grid = np.mgrid[100:1400:100, 100:1000:100].reshape(2, -1).T
    truth_px = grid + np.random.default_rng(2).uniform(-1, 1, grid.shape)
    imaging = Imaging(sigma_px=2.4, pedestal_counts=0).with_bits(10)
    light = Renderer(Camera(1456, 1088, (1, 1), (0, 0)), imaging).spots(truth_px)
    expose(np.rint(light * np.tile([[0.03, 0.15], [0.15, 1.0]], (544, 728))).astype(int))
    pixels = camera.grab(0).pixels
    settings = camera.settings
    assert pixels.shape == (544, 728) == (settings.height_px, settings.width_px)
    assert (settings.full_scale_counts, settings.pedestal_counts) == (4092, 240)
    spots = Detector().detect(pixels).spots
    found_px = 2 * np.stack([spots["x_px"], spots["y_px"]], axis=1) + 0.5
    assert len(found_px) == len(truth_px)
    nearest = np.linalg.norm(found_px[:, None] - truth_px, axis=2).argmin(axis=1)
    # One shift for all, which a calibration absorbs.
    assert (found_px - truth_px[nearest]).std(axis=0).max() < 0.03
    camera.wanted = settings
    assert camera.open() == settings.replace(rate_hz=camera.settings.rate_hz)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"pi": 5, "forced_format": "MONO_PISP_COMP1"}, "compressed format MONO_PISP_COMP1"),
        ({"forced_format": "R10_CSI2P"}, "packed"),
        ({"wanted": Settings(bits=12)}, "choose from 1456x1088 at 10 bits"),
        ({"text": "picamera2:1"}, "no Pi camera number 1"),
        ({"busy": True}, "no other program"),
        ({"silent": True, "wanted": Settings(rate_hz=1000)}, "sends no frames"),
    ],
)
def test_a_failed_open_says_why_and_frees_the_camera(plug, monkeypatch, arguments, words):
    monkeypatch.setattr(picamera, "STALL_US", 0)
    camera, library = plug(**arguments)
    with pytest.raises(CameraError, match=words):
        camera.open()
    assert not camera.is_open and all(sensor.closed for sensor in library.cameras)


def test_a_missing_library_names_the_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "picamera2", None)
    with pytest.raises(CameraError, match="apt install python3-picamera2"):
        make_camera("picamera2", SystemClock()).open()


def test_a_stall_is_reported_and_numbers_go_on_after_reopening(plug):
    camera, library = plug()
    _, expose = opened(camera, library)
    expose()
    camera.grab(0)
    with pytest.raises(CameraError, match="imx296 stopped sending"):
        for _ in range(101):
            camera.clock.stopped_ns += 20_000_000
            camera.grab(0)
    camera.open()
    library.cameras[1].expose()
    assert camera.grab(0).number == 111


def test_a_hung_library_does_not_hang_the_loop(plug, monkeypatch):
    monkeypatch.setattr(picamera, "CLOSE_TIMEOUT_S", 0.01)
    camera, library = plug()
    sensor, _ = opened(camera, library)
    sensor.unstuck.clear()
    with pytest.raises(CameraError, match="failed to start"):
        camera.open()
    sensor.unstuck.set()
