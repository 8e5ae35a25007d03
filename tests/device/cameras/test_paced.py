"""The interface, through the simulated and the replayed camera."""

import numpy as np
import pytest

from airtruth_device.cameras import CameraError, Settings, make_camera
from airtruth_device.cameras.clock import ClockMap
from airtruth_device.simulation.reference import reference_model
from airtruth_kernels.tracker import KernelTracker
from airtruth_models.camera import Camera
from airtruth_models.errors import AirtruthError
from support.micropython import run_micropython

SMALL_RIG = reference_model().replace(camera=Camera(512, 384, (870.0, 870.0), (256.0, 192.0)))
STACK = np.arange(3 * 16 * 20, dtype=np.uint16).reshape(3, 16, 20)


class Clock:
    time_us = 5_000_000

    def now_us(self):
        return self.time_us

    def sleep_us(self, duration_us):
        self.time_us += duration_us


def replay(items, **wanted):
    camera = make_camera("replay:x", Clock(), Settings(**wanted), lambda _: items)
    camera.open()
    return camera


def test_replay_loops_at_55_hz_and_keeps_counting(tmp_path):
    np.save(tmp_path / "a:b.npy", STACK)
    camera = make_camera(f"replay:{tmp_path}/a:b.npy", Clock())
    assert camera.open() == Settings(0, 0, 55, 20, 16, 16, name="replay")
    for k in range(111):
        frame = camera.grab(20_000)
        assert frame.number == k and np.array_equal(frame.pixels, STACK[k % 3])
    assert frame.time_us == camera.clock.time_us == 7_000_000


def test_a_late_caller_gets_the_newest_and_an_early_one_nothing():
    camera = replay(STACK)
    camera.grab(0)
    assert camera.grab(1000) is None and camera.clock.time_us == 5_001_000
    camera.clock.sleep_us(10_000_000)
    assert camera.grab(0).number == 550
    assert camera.grab(0) is None
    camera.close()
    with pytest.raises(CameraError, match="closed"):
        camera.grab(0)
    camera.wanted = Settings(rate_hz=10)
    camera.open()
    first, second = camera.grab(10**6), camera.grab(10**6)
    assert (first.number, second.number, second.time_us - first.time_us) == (551, 552, 100_000)


def test_an_unreadable_frame_is_skipped_and_an_empty_one_is_not():
    camera = replay([None, [(1.0, 2.0)], []])
    frames = [camera.grab(20_000) for _ in range(3)]
    assert [f and (f.number, f.spots) for f in frames] == [None, (1, [(1.0, 2.0)]), (2, [])]
    assert camera.damaged == 1


def test_spots_replay_under_micropython():
    code = """
from airtruth_device.cameras import make_camera
class Clock:
    t = 0
    def now_us(self): return self.t
    def sleep_us(self, duration): self.t += duration
camera = make_camera("replay:x", Clock(), None, lambda _: given)
camera.open()
result = [(f.number, f.time_us, f.spots) for f in (camera.grab(20000) for _ in range(3))]
"""
    result = run_micropython(code, [[[1, 2]], []])
    assert result == [[0, 0, [[1, 2]]], [1, 18182, []], [2, 36364, [[1, 2]]]]


@pytest.mark.parametrize("array", [STACK[0], STACK.astype(">u2"), np.asfortranarray(STACK)])
def test_other_layouts_of_a_stack_play(tmp_path, array):
    np.save(tmp_path / "s.npy", array)
    camera = make_camera(f"replay:{tmp_path}/s.npy", Clock())
    camera.open()
    assert np.array_equal(camera.grab(0).pixels, STACK[0])


@pytest.mark.filterwarnings("ignore")
def test_a_bad_stack_is_refused_by_name(tmp_path):
    path = tmp_path / "s.npy"

    def refused():
        with pytest.raises(AirtruthError, match=r"s\.npy"):
            make_camera(f"replay:{path}", Clock())

    refused()
    for array in (STACK * 1.0, STACK[:0], STACK[None], np.array([{}])):
        np.save(path, array)
        refused()
    np.save(path, STACK)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for length in [*range(130), len(whole) - 1]:
        path.write_bytes(whole[:length])
        refused()
    for _ in range(50):
        path.write_bytes(whole[:10] + rng.bytes(118) + whole[128:])
        refused()


@pytest.mark.parametrize("text", ["", "webcam", "replay", "replay:", "sim:2", "picamera2:-1"])
def test_an_unknown_camera_lists_the_choices(text):
    with pytest.raises(AirtruthError, match="choose picamera2"):
        make_camera(text, Clock())


@pytest.mark.parametrize(
    "wanted",
    [{"exposure_us": 0}, {"exposure_us": 2e4}, {"rate_hz": float("nan")}, {"width_px": 64}],
)
def test_impossible_settings_are_refused(wanted):
    with pytest.raises(AirtruthError, match="camera: "):
        make_camera("sim", Clock(), Settings(**wanted))


def test_sim_shows_the_reference_rig_and_covers_its_range():
    camera, tracker = make_camera("sim", Clock()), KernelTracker(reference_model())
    camera.open()
    yaws_deg, tilts_deg = [], []
    for _ in range(60):
        frame = camera.grab(0)
        w, x, y, z = q = np.array(tracker.process(frame.pixels).quaternion)
        assert abs(q @ camera.attitude(frame.number)) == pytest.approx(1, abs=1e-9)
        yaws_deg.append(np.degrees(2 * np.arctan2(z, w)) % 360)
        tilts_deg.append(np.degrees(2 * np.arcsin(np.hypot(x, y))))
        camera.clock.sleep_us(333_333)
    assert np.histogram(yaws_deg, 12, (0, 360))[0].min() > 0
    assert min(tilts_deg) < 8 and 26 < max(tilts_deg) < 32


def test_a_sim_frame_depends_on_its_number_alone():
    camera, other = (make_camera("sim", Clock(), truth=SMALL_RIG) for _ in range(2))
    camera.open(), other.open()
    for _ in range(3):
        camera.clock.sleep_us(70_000)
        frame = camera.grab(0)
    assert frame.pixels.shape == (384, 512)
    assert np.array_equal(frame.pixels, other.render(frame.number))


def test_sim_answers_to_exposure_gain_and_depth():
    def peak(**wanted):
        camera = make_camera("sim", Clock(), Settings(**wanted), truth=SMALL_RIG)
        return camera.open().full_scale_counts, int(camera.grab(0).pixels.max())

    plain = peak()[1]
    assert peak(exposure_us=5.5)[1] == pytest.approx(plain / 2, rel=0.1)
    assert peak(exposure_us=5.5, gain_db=6)[1] == pytest.approx(plain, rel=0.1)
    assert peak(exposure_us=100, bits=10) == (1023, 1023)


def test_the_clock_map_follows_drift_past_held_up_readings():
    rng, clock_map = np.random.default_rng(1), ClockMap()

    def camera_ns(time_us):
        return round((time_us * (1 + 80e-6) + 9e11) * 1000)

    for second in range(60):
        time_us, held_us = second * 10**6, 8000 * (second % 4 == 3)
        before_us, after_us = rng.integers(100, 160, 2).tolist()
        clock_map.add(time_us - before_us, camera_ns(time_us), time_us + after_us + held_us)
        if second > 10:
            later_us = time_us + 900_000
            assert clock_map.to_us(camera_ns(later_us)) == pytest.approx(later_us, abs=25)
