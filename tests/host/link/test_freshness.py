"""Ages and losses against the truth, which one false clock for both ends makes exact."""

from itertools import islice, takewhile

import numpy as np
import pytest

import airtruth
from airtruth.attitude.rig.examples import reference_rig
from airtruth.link import Link
from airtruth_device.cameras import Settings
from airtruth_device.cameras.replay import ReplayCamera
from airtruth_models.protocol.line import ATTITUDE_BYTES
from support.core import rig_set


def true_ages(wire, readings, count, meanwhile=lambda index: None):
    """For each good reading, its age as told and as it is."""
    camera, ages_s = wire.core.device.camera, []
    for index, reading in enumerate(islice(readings, count)):
        first, first_us, period_us = camera._origin
        if reading.status == "ok":
            taken_us = first_us + (reading.frame - first) * period_us
            ages_s.append((reading.age_s, (wire.core.clock.time_us - taken_us) / 1e6))
            assert reading.unix_time_s == pytest.approx(
                wire.unix_s + wire.now_s() - ages_s[-1][1], abs=0.005
            )
        meanwhile(index)
    return np.array(ages_s).T


# The second UART's clock is 2.5 % slow, and the third leaves gaps between its bytes.
@pytest.mark.parametrize("true_baud", [115200, 112320, 96000])
def test_a_full_line_drops_and_counts_and_names_the_rate_it_needs(wire, true_baud):
    wire.core.flash(rig_set())
    wire.boot(143.0, baud=115200, true_baud=true_baud)
    told = []
    with Link("wire", notify=told.append) as host:
        stream = host.readings(spots_every=143)

        def meanwhile(index):
            if index % 500 == 0:
                wire.core.device.health.warn("other", f"warning {index}")

        said_s, true_s = true_ages(wire, stream, 2000, meanwhile)
    assert true_s.max() < 0.05 and np.abs(said_s - true_s).max() < 0.005
    assert (
        stream.lost.keys() == {"queue"}
        and len(true_s) > 0.85 * 2000 * true_baud / (10 * ATTITUDE_BYTES) / 143
    )
    assert "--baud 230400" in told[0] and told[1:] == [f"warning {500 * k}." for k in range(4)]


@pytest.mark.parametrize(("baud", "seconds"), [(115200, 10), (921600, 0.8)])
def test_images_and_status_cost_no_attitude_on_a_line_that_keeps_up(wire, baud, seconds):
    image = np.random.default_rng(1).integers(0, 256, (200, 256), np.uint8)
    wire.boot(camera=lambda clock: ReplayCamera([image], clock), baud=baud, true_baud=baud)
    with Link("wire") as host:
        stream, start_s = host.readings(spots_every=11), wire.now_s()
        snapshot, status = host.start_snapshot(256), host.start_status()
        ages_s = [reading.age_s for reading in takewhile(lambda _: not snapshot.done(), stream)]
    assert np.median(ages_s) < 0.05
    assert (
        np.array_equal(snapshot.result().pixels, image) and status.result()["link"]["baud"] == baud
    )
    assert not stream.lost and wire.now_s() - start_s < 1.2 * seconds


def test_an_image_on_a_full_line_still_lets_fresh_attitudes_through(wire):
    image = np.random.default_rng(1).integers(0, 256, (100, 256), np.uint8)
    camera = lambda clock: ReplayCamera([image], clock, Settings(rate_hz=143.0))  # noqa: E731
    wire.boot(camera=camera, baud=115200, true_baud=115200)
    with Link("wire", notify=lambda text: None) as host:
        stream, snapshot = host.readings(spots_every=1000), host.start_snapshot(256)
        readings = takewhile(lambda _: not snapshot.done(), stream)
        arrived = [reading for reading in readings if reading.status != "lost"]
    assert max(reading.age_s for reading in arrived) < 0.03
    assert np.diff([reading.time_s for reading in arrived]).max() < 0.25 and snapshot.result()


@pytest.mark.parametrize(("rate_hz", "is_whole"), [(100.0, True), (120.0, False)])
def test_a_line_that_only_just_keeps_up_loses_nothing(wire, rate_hz, is_whole):
    wire.core.flash(rig_set())
    wire.boot(rate_hz, baud=115200, true_baud=115200)
    with Link("wire", notify=pytest.fail) as host:
        readings = list(islice(host.readings(), 600))
    assert {(r.status, bool(r.white_sigma_arcsec)) for r in readings} == {("ok", is_whole)}


def test_a_line_that_ignores_its_baud_rate_is_not_held_to_it(wire):
    wire.core.flash(rig_set())
    wire.boot(300.0, baud=115200)
    told = []
    with Link("wire", notify=told.append) as host:
        stream = host.readings()
        assert len(list(islice(stream, 300))) == 300
    assert told == [] and stream.lost == {}


@pytest.mark.parametrize("unix_time_runs", [True, False])
def test_a_host_that_slept_tells_the_truth_from_its_first_reading(wire, unix_time_runs):
    wire.core.flash(rig_set())
    told = []
    with Link("wire", notify=told.append) as host:
        stream = host.readings()
        true_ages(wire, stream, 400)
        for _ in range(20 * unix_time_runs):  # these wait in the port throughout
            wire.core.device.step()
        wire.core.clock.sleep_us(60_000_000)
        wire.elapsed_us -= 60_000_000
        wire.unix_s += 60 * unix_time_runs
        said_s, true_s = true_ages(wire, stream, 60 * 55 + 50)
    assert np.abs(said_s - true_s).max() < 0.005 and (true_s[0] > 60) == unix_time_runs
    assert "slept for 60.0 s" in told[0] and len(true_s) > 40


@pytest.mark.parametrize("step_s", [-3600.0, 0.2])
def test_a_step_of_the_clock_is_told_once_and_followed(wire, step_s):
    wire.core.flash(rig_set())
    told = []
    with Link("wire", notify=told.append) as host:
        stream = host.readings()
        true_ages(wire, stream, 50)
        wire.unix_s += step_s
        said_s, true_s = true_ages(wire, stream, 100)
    [warning] = told
    assert f"jumped by {step_s:+.2f} s" in warning and np.abs(said_s - true_s).max() < 0.005


def test_the_client_flashes_and_gives_rates(wire):
    with airtruth.Client("wire") as client:
        assert client.flash(reference_rig()) and not client.flash(reference_rig())
        first, *_, last = islice(client.readings(), 60)
    assert first.rate_rad_s is None and max(last.rate_sigma_rad_s) < 0.05
    assert last.rate_rad_s == pytest.approx((0, 0, 2 * np.pi / 40 * 55), abs=1e-3)
