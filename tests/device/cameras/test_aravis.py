"""The real library runs only its Fake camera. Whatever would select USB gets a stand-in."""

import time

import numpy as np
import pytest

from airtruth_device.cameras import CameraError, Settings, aravis, aravis_library, make_camera
from airtruth_device.cameras.clock import SystemClock
from airtruth_device.cameras.sim import SimCamera
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.errors import AirtruthError
from support.aravis import FakeCamera, fake_only, ffi
from support.needs import lacking

SMALL = np.random.default_rng(0).integers(256, size=(5, 48, 64), dtype=np.uint8)


@pytest.fixture
def fake():
    try:
        lib = fake_only()
    except OSError:
        lacking("libaravis-0.8-0 is not installed")
    made = []

    def fake(images=SMALL, kind=FakeCamera, **wanted):
        made.append(kind(images, **wanted))
        return made[-1]

    yield fake
    for camera in made:
        camera.close()
    lib.arv_set_fake_camera_genicam_filename(ffi.NULL)


def next_frame(camera):
    while (frame := camera.grab(20_000)) is None:
        pass
    return frame


def enumeration(name, *entries):
    listed = "".join(
        f'<EnumEntry Name="{entry}"><Value>{i}</Value></EnumEntry>'
        for i, entry in enumerate(entries)
    )
    return (
        f'<Enumeration Name="{name}">{listed}<pValue>{name}Value</pValue></Enumeration>'
        f'<Integer Name="{name}Value"><Value>0</Value></Integer>'
    )


def add_features(fake, folder, xml, change=None):
    """Fake cameras opened from now on have these too."""
    plain = fake()
    plain.open()
    text = ffi.string(plain.extra.arv_device_get_genicam_xml(plain.device(), ffi.new("size_t *")))
    plain.close()
    if change:
        assert change[0] in text
        text = text.replace(*change)
    path, end = folder / "features.xml", b"</RegisterDescription>"
    path.write_bytes(text.replace(end, xml.encode() + end))
    plain.extra.arv_set_fake_camera_genicam_filename(bytes(path))


def test_rendered_frames_are_tracked_where_they_lie(fake):
    sim = SimCamera(SystemClock())
    sim.open()
    images = [sim.render(k).copy() for k in range(4)]
    camera, tracker = fake(images, exposure_us=11, gain_db=3), KernelTracker(sim.truth)
    settings = camera.open()
    assert settings.replace(rate_hz=0) == Settings(11, 3, 0, 2048, 1536, 8, 255, 0, "Fake")
    assert settings.rate_hz == pytest.approx(55, abs=0.01)
    for _ in range(6):
        frame = next_frame(camera)
        k = camera.index_of(frame) % 4
        assert np.array_equal(frame.pixels, images[k])
        assert tracker.process(frame.pixels).quaternion == pytest.approx(sim.attitude(k), abs=5e-5)


def test_sixteen_bits_and_the_middle_of_the_exposure(fake):
    images = SMALL.astype(np.uint16) * 257
    camera = fake(images, exposure_us=10_000)
    camera.open()
    frame = next_frame(camera)
    assert np.array_equal(frame.pixels, images[camera.index_of(frame) % 5])
    stamp_ns = camera.extra.arv_buffer_get_timestamp(camera._held)
    end_us = (stamp_ns - time.time_ns() + time.monotonic_ns()) / 1000
    assert frame.time_us == pytest.approx(end_us - 5000, abs=1000)


def test_after_a_pause_old_frames_are_dropped_and_the_number_skips(fake):
    camera = fake(rate_hz=200)
    camera.open()
    before = next_frame(camera)
    time.sleep(0.3)
    woke_us = camera.clock.now_us()
    after = next_frame(camera)
    assert after.time_us > woke_us - 50_000 and camera.stale >= 1
    assert after.number - before.number == pytest.approx(
        (after.time_us - before.time_us) / 5e3, 0.02
    )
    camera.open()
    assert next_frame(camera).number > after.number


def test_damaged_frames_are_counted_and_never_given(fake):
    class ShortBuffers(FakeCamera):
        def _start_stream(self):
            call = self._features.call
            self._features.call = lambda name, *a: 100 if name == "get_payload" else call(name, *a)
            super()._start_stream()

    camera = fake(kind=ShortBuffers, rate_hz=500)
    camera.open()
    while camera.damaged <= aravis.BUFFERS:
        assert camera.grab(20_000) is None
    camera._stall_us = 0
    with pytest.raises(CameraError, match="only damaged frames"):
        next_frame(camera)
    assert not camera.is_open


def test_a_silent_camera_is_reported(fake, monkeypatch):
    monkeypatch.setattr(aravis, "BUFFERS", 0)
    camera = fake()
    camera.open()
    camera._stall_us = 10_000
    with pytest.raises(CameraError, match=r"opened, but sends no frames.*FLIR"):
        next_frame(camera)


def test_refused_settings_do_not_spoil_the_next_open(fake):
    camera = fake(exposure_us=1, gain_db=50)
    settings = camera.open()
    assert (settings.exposure_us, settings.gain_db) == (10, 10)  # the Fake camera's bounds
    earlier, camera.wanted = camera.wanted, Settings(width_px=4096, height_px=48)
    with pytest.raises(CameraError, match=r"Width cannot be 4096; it is 1 to 2048"):
        camera.open()
    camera.wanted = earlier
    assert camera.open() == settings
    assert camera._features.call("get_integer", "OffsetX") == (2048 - 64) // 2


def test_exposure_and_gain_change_while_it_streams(fake):
    camera = fake(exposure_us=20)
    camera.open()
    stream, before = camera._stream, next_frame(camera).number
    camera.adjust(300, 4)
    assert camera._stream is stream and next_frame(camera).number > before
    assert [camera._features.call(name) for name in ("get_exposure_time", "get_gain")] == [300, 4]
    assert (camera.settings.exposure_us, camera.gain_range_db) == (300, (0, 10))
    with pytest.raises(AirtruthError, match="longer than a frame"):
        camera.adjust(50_000, 0)
    assert camera.is_open and camera.wanted.exposure_us == 300


@pytest.mark.parametrize(("mode", "readout_s"), [("Global", 0), ("Rolling", 0.004), ("Odd", None)])
def test_the_readout_time_counts_only_for_a_rolling_shutter(fake, tmp_path, mode, readout_s):
    time = '<Float Name="SensorReadoutTime"><Value>4000</Value></Float>'
    add_features(fake, tmp_path, enumeration("SensorShutterMode", mode) + time)
    assert fake().open().readout_s == readout_s


def test_an_absent_camera_is_reported(fake):
    with pytest.raises(CameraError, match="no USB3 Vision camera can be opened"):
        fake(device_id="Fake_2").open()


def test_a_blackflys_automatic_features_are_switched_off(fake, tmp_path):
    add_features(
        fake,
        tmp_path,
        enumeration("ExposureAuto", "Continuous", "Off")
        + enumeration("AdcBitDepth", "Bit10", "Bit12")
        + '<Boolean Name="GammaEnable"><pValue>Gamma1</pValue></Boolean>'
        + '<Integer Name="Gamma1"><Value>1</Value></Integer>'
        + '<Integer Name="DeviceLinkThroughputLimit"><Value>1</Value><Max>500</Max></Integer>'
        + '<Float Name="AcquisitionResultingFrameRate"><Value>12.5</Value></Float>',
    )
    camera = fake(SMALL.astype(np.uint16), bits=12)
    settings, call = camera.open(), camera._features.call
    assert (settings.bits, settings.full_scale_counts, settings.rate_hz) == (12, 65520, 12.5)
    assert call("get_string", "ExposureAuto") == "Off" and not call("get_boolean", "GammaEnable")
    assert call("get_integer", "DeviceLinkThroughputLimit") == 500


def test_features_that_the_model_does_not_implement_are_left_alone(fake, tmp_path):
    """One description serves a whole family. Here the missing feature's register is missing too."""
    add_features(
        fake,
        tmp_path,
        '<Integer Name="No"><Value>0</Value></Integer>'
        + "".join(
            f'<{kind} Name="{name}"><pIsImplemented>No</pIsImplemented>'
            f"<pValue>Absent</pValue></{kind}>"
            for kind, name in [
                ("Integer", "DecimationHorizontal"),
                ("Float", "AcquisitionResultingFrameRate"),
                ("Command", "TimestampLatch"),
                ("Integer", "TimestampLatchValue"),
            ]
        ),
    )
    camera = fake()
    assert camera.open().rate_hz == pytest.approx(55, abs=0.01)
    assert next_frame(camera).pixels.shape == (48, 64)


def test_a_rate_that_is_locked_until_enabled_is_set(fake, tmp_path):
    """Until then, this camera keeps to 25 Hz whatever is written."""
    add_features(
        fake,
        tmp_path,
        '<Boolean Name="AcquisitionFrameRateEnable"><pValue>Enabled</pValue></Boolean>'
        '<Integer Name="Enabled"><Value>0</Value></Integer>',
        change=(
            b"<FormulaTo>(1000000 / FROM)",
            b'<pVariable Name="ON">Enabled</pVariable><FormulaTo>(ON ? 1000000 / FROM : 40000)',
        ),
    )
    assert fake(rate_hz=40).open().rate_hz == pytest.approx(40)


def test_automatic_exposure_that_stays_on_is_refused(fake, tmp_path):
    add_features(fake, tmp_path, enumeration("ExposureAuto", "Continuous"))
    with pytest.raises(CameraError, match="ExposureAuto cannot be set to Off"):
        fake().open()


def test_the_cameras_own_clock_is_used_where_it_can_be_latched(fake, monkeypatch):
    class Latching(FakeCamera):
        """Its latch is 3 ms ahead of the stamps' clock, so its frames seem that much older."""

        plugged = True

        def _start_clock(self):
            call, latched_ns = self._features.call, []

            def latching(name, *arguments):
                if not (arguments and str(arguments[0]).startswith("TimestampLatch")):
                    return call(name, *arguments)
                if not self.plugged:
                    raise CameraError("USB3Vision write_memory error")
                if name == "execute_command":
                    latched_ns.append(time.time_ns() + 3_000_000)
                return latched_ns[-1] if name == "get_integer" else True

            self._features.call = latching
            super()._start_clock()

    monkeypatch.setattr(aravis, "_LATCH_EVERY_US", 0)
    camera = fake(kind=Latching)
    camera.open()
    frame = next_frame(camera)
    stamp_ns = camera.extra.arv_buffer_get_timestamp(camera._held)
    end_us = (stamp_ns - time.time_ns() + time.monotonic_ns()) / 1000
    assert frame.time_us == pytest.approx(end_us - 3000, abs=1000)
    camera.plugged = False
    with pytest.raises(CameraError, match="no longer answers"):
        camera.grab(0)


def test_the_device_switches_on_usb_alone_before_it_looks(monkeypatch):
    library_ffi, names = aravis_library.ffi, [b"Fake", b"USB3Vision", b"GigEVision", b"Future"]
    message = library_ffi.new("char[]", b"No supported device found")
    failure = library_ffi.new("GError *", {"message": message})
    enabled, looked_with = set(names[1:]), []

    class StandIn:
        arv_disable_interface, arv_enable_interface = enabled.discard, enabled.add

        def arv_get_n_interfaces(self):
            return len(names)

        def arv_get_interface_id(self, index):
            return library_ffi.new("char[]", names[index])

        def arv_camera_new(self, name, error):
            looked_with.append((name, set(enabled)))
            error[0] = failure

        def g_error_free(self, error):
            pass

    monkeypatch.setattr(aravis_library, "open_library", StandIn)
    with pytest.raises(CameraError, match=r"No supported device found.*udev"):
        make_camera("aravis", SystemClock()).open()
    assert looked_with == [(library_ffi.NULL, {b"USB3Vision"})]


def test_a_missing_library_names_the_package(monkeypatch):
    monkeypatch.setattr(aravis_library, "SONAME", "libairtruth-absent.so")
    with pytest.raises(CameraError, match="apt install libaravis"):
        aravis_library.open_library()


def test_a_library_that_lacks_a_function_is_called_too_old(monkeypatch):
    monkeypatch.setattr(aravis_library, "SONAME", "libm.so.6")
    with pytest.raises(CameraError, match="too old"):
        aravis_library.open_library()
