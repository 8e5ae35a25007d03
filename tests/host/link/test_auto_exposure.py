"""The search for an exposure, on rendered frames and the real detector, with no link between."""

import math

import numpy as np
import pytest

from airtruth.link.auto_exposure import auto_exposure
from airtruth.link.snapshots import Snapshot
from airtruth_device.pictures import reduced
from airtruth_kernels.detector import Detector
from airtruth_models.errors import AirtruthError

ROWS, COLUMNS = np.mgrid[:160, :240]
PLACES_PX = [(25.3 + 38 * i, 30.6 + 48 * j) for i in range(5) for j in range(3)]


def glow(x_px, y_px, sigma_px=1.2):
    return np.exp(-((COLUMNS - x_px) ** 2 + (ROWS - y_px) ** 2) / (2 * sigma_px**2))


LEDS = sum(glow(*at) * share for at, share in zip(PLACES_PX, np.linspace(0.6, 1, 15), strict=True))


class Bench:
    """`led` and `room` are the shares of the range that a microsecond fills."""

    def __init__(self, led, start_us=11.0, room=0.0, lamp=0.0, step_us=1.0, shortest_us=6, bits=8):
        self.light = led * LEDS + room + lamp * glow(220, 80)
        self.step_us, self.shortest_us, self.full_scale = step_us, shortest_us, 2**bits - 1
        self.rng, self.looks = np.random.default_rng(0), 0
        self.set_exposure(start_us, 0.0)

    def set_exposure(self, exposure_us=None, gain_db=None, keep=True):
        steps = max(round((exposure_us - self.shortest_us) / self.step_us), 0)
        self.now = (self.shortest_us + steps * self.step_us, gain_db)
        self.kept = self.now if keep else self.kept

    def status(self):
        camera = {"exposure_us": self.now[0], "gain_db": self.now[1], "rate_hz": 55.0, "open": True}
        camera |= {"exposure_range_us": [self.shortest_us, 3e7], "gain_range_db": [0, 47]}
        return {"camera": camera | {"unsettled_frames": 0, "full_scale_counts": self.full_scale}}

    def shares(self):
        return 0.06 + self.light * self.now[0] * 10 ** (self.now[1] / 20)

    def snapshot(self, side_px):
        self.looks += 1
        noise = self.rng.normal(0, 0.002 * 10 ** (self.now[1] / 20), LEDS.shape)
        pixels = np.rint(np.clip(self.shares() + noise, 0, 1) * self.full_scale)
        pixels = pixels.astype(np.uint8 if self.full_scale == 255 else np.uint16)
        found = Detector().detect(pixels)
        image, step, peak = reduced(pixels, (0, 0, 0, 0), side_px)
        return Snapshot(image, 0, 0, step, peak, found.status, found.spots.tolist())

    def brightest_led(self):
        return self.shares()[:, :200].max()


@pytest.mark.parametrize("start_us", [6, 300, 16_000])
@pytest.mark.parametrize("best_us", [8, 70, 1500])
@pytest.mark.parametrize("others", [{}, {"bits": 10}, {"room": 0.1}, {"lamp": 30}])
def test_any_start_ends_bright_and_unsaturated(start_us, best_us, others):
    others = {key: v / best_us if key != "bits" else v for key, v in others.items()}
    bench = Bench(0.7 / best_us, start_us, **others)
    found = auto_exposure(bench)
    assert bench.kept == bench.now == found[:2]
    assert 0.45 < bench.brightest_led() < 0.9 and not found.advice
    assert bench.looks <= 10


@pytest.mark.parametrize("best_us", [30, 36, 40, 50])
def test_the_coarse_steps_of_an_imx296_never_saturate(best_us):
    bench = Bench(0.72 / best_us, 500, step_us=14.8, shortest_us=29)
    auto_exposure(bench)
    assert 0.5 < bench.brightest_led() < 0.93 and bench.looks <= 10


@pytest.mark.parametrize("clips_at", [0.33, 0.62])
def test_a_colour_sensor_is_left_below_where_one_colour_clips(clips_at):
    bench = Bench(0.7 / 200)
    linear = bench.shares
    bench.shares = lambda: np.where(linear() > clips_at, 2.0, linear())
    assert not auto_exposure(bench).advice
    assert 0.6 * clips_at < bench.brightest_led() < 0.95 * clips_at and bench.looks <= 12


def test_faint_leds_get_gain_before_a_smearing_exposure():
    bench = Bench(0.7 / 8000)
    found = auto_exposure(bench)
    assert found.exposure_us == 2000 and found.gain_db == pytest.approx(20 * math.log10(4), abs=2)


def test_leds_too_bright_for_the_camera_get_its_shortest_and_advice():
    bench = Bench(0.2, 100, shortest_us=29)
    assert "too bright" in auto_exposure(bench).advice and bench.kept == (29, 0)


@pytest.mark.parametrize(("room", "cause"), [(0, "no exposure shows"), (1, "washed out")])
def test_without_leds_the_exposure_stays(room, cause):
    bench = Bench(0.0, 40, room)
    with pytest.raises(AirtruthError, match=cause):
        auto_exposure(bench)
    assert bench.now == bench.kept == (40, 0)
