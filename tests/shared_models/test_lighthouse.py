import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from airtruth.lighthouse.arrays import TRIG
from airtruth.lighthouse.config import config_of, load_config
from airtruth.lighthouse.sources.log import read_log
from airtruth.lighthouse.tracking.remote import model_rows
from airtruth.rotations import from_rotation
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse import factory, kalman, sweep, wire
from airtruth_models.lighthouse.system import Station
from support.lighthouse import real, room
from support.micropython import run_micropython
from support.needs import ROOT

LEVEL = (1.0, 0.0, 0.0, 0.0)
AT_ORIGIN = Station((0, 0, 0), ((1, 0, 0), (0, 1, 0), (0, 0, 1)))


@pytest.mark.parametrize("generation", [1, 2])
def test_h_agrees_with_finite_differences(generation):
    random, station = np.random.default_rng(generation), room([0], generation).stations[0]
    for index in range(100):
        position, attitude = random.uniform(-1, 1, 3), Rotation.from_quat(random.normal(size=4))

        def predicted(change, index=index, position=position, attitude=attitude):
            q = from_rotation(attitude * Rotation.from_rotvec(change[3:]))
            return sweep.predict(
                generation, station, index % 2, index // 25, position + change[:3], q
            )

        numeric = [(predicted(step)[0] - predicted(-step)[0]) / 2e-5 for step in 1e-5 * np.eye(6)]
        assert np.abs(np.subtract(predicted(np.zeros(6))[1], numeric)).max() < 1e-9


def test_the_angles_point_where_the_conventions_say():
    point = (2.0, 0.5, 0.25)
    deck = np.add(point, (0.015, -0.0075, 0))
    first, second = (
        [sweep.predict(g, AT_ORIGIN, s, 0, deck, LEVEL)[0] for s in (0, 1)] for g in (1, 2)
    )
    assert first == pytest.approx([math.atan(0.25), math.atan(0.125)])
    assert second[0] < math.atan(0.25) < second[1]
    for generation, angles in ((1, first), (2, second)):
        assert np.cross(factory.ray(generation, angles), point) == pytest.approx([0] * 3, abs=1e-12)


def test_the_guard_covers_the_cone_that_a_plane_never_reaches():
    assert sweep.predict(2, AT_ORIGIN, 0, 0, (1, 0, 1.8), LEVEL) is None
    assert sweep.predict(2, AT_ORIGIN, 0, 0, (1, 0, 1.6), LEVEL) is not None
    assert sweep.predict(1, AT_ORIGIN, 1, 0, (0.015, 1, 0), LEVEL) is None
    assert sweep.predict(1, AT_ORIGIN, 0, 0, (math.nan, 1, 0), LEVEL) is None


@pytest.mark.parametrize("generation", [1, 2])
def test_correction_undoes_the_factory_calibration(generation):
    ideal = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 500))
    for station in room(range(4), generation).stations.values():
        raw = factory.distort(generation, station.factory, ideal, TRIG)
        assert np.abs(raw - ideal).max() > 1e-3
        assert np.abs(factory.correct(generation, station.factory, raw, TRIG) - ideal).max() < 1e-9


def test_curve_and_ogee_bend_a_plane_away_from_the_rotors_equator_only():
    terms = (0.003, 0.05, 0.4, 0.0, 1.0, -0.3, 2.0)
    bends = [
        factory.raw_angle_curved(1, terms, point) - factory.raw_angle(2, 1, terms, point)
        for point in [(2, 0.3, 0), (2, 0.3, 1)]
    ]
    assert bends[0] == pytest.approx(0, abs=1e-15)
    assert -3e-3 < bends[1] < -5e-4


@pytest.mark.parametrize(
    ("folder", "limit_rad"), [("lh1_crossingBeam_flight", 5e-6), ("lh2_kalman_flight", 40e-6)]
)
def test_real_raw_angles_are_predicted_from_the_corrected_ones(folder, limit_rad):
    config, log = load_config(real(folder) / "system-config.yaml"), read_log(real(folder) / "log01")
    errors = []
    for number, terms in config.factory.items():
        own = log.logged[log.logged.station == number]
        raw = factory.distort(config.generation, terms, own.corrected_rad.swapaxes(0, 1), TRIG)
        errors.append(np.stack(raw, axis=1) - own.raw_rad)
    assert np.sqrt(np.nanmean(np.concatenate(errors) ** 2)) < limit_rad


def test_the_scalar_update_is_the_information_forms():
    random = np.random.default_rng(0)
    root, h = random.normal(size=(9, 9)), np.append(random.normal(size=6), np.zeros(3))
    state, covariance = [0.0] * 9, (root @ root.T).tolist()
    kalman.scalar_update(state, covariance, h[:6].tolist(), 0.3, 0.01)
    expected = np.linalg.inv(np.linalg.inv(root @ root.T) + np.outer(h, h) / 0.01)
    assert np.allclose(covariance, expected) and np.allclose(state, expected @ h * 0.3 / 0.01)
    assert np.array_equal(covariance, np.transpose(covariance))
    with pytest.raises(AirtruthError, match="variance"):
        kalman.scalar_update([0.0], [[0.0]], [1.0], 1.0, 0.0)


@pytest.mark.parametrize("generation", [1, 2])
def test_micropython_gives_the_same(generation):
    system = room([0, 15], generation)
    rows, terms = model_rows(config_of(system, ""), 20).tolist(), system.stations[0].factory
    code = """
from airtruth_models.lighthouse import factory, kalman, wire
system = wire.decode_parameters(bytes(given["parameters"]))
assert list(wire.encode_parameters(system)) == given["parameters"]
terms, state = system.stations[0].factory, [0.0, 0.0]
kalman.scalar_update(state, [[2.0, 1.0], [1.0, 2.0]], [1.0], 3.0, 1.0)
result = [[wire.evaluate(system, row) for row in given["rows"]], state,
          factory.correct(system.generation, terms, (0.2, -0.1)),
          factory.raw_angle_curved(0, terms[0], (2, 1, 1))]
"""
    given = {"parameters": list(wire.encode_parameters(system)), "rows": rows}
    outputs, state, corrected, curved = run_micropython(code, given)
    assert np.allclose(outputs, [wire.evaluate(system, row) for row in rows], 0, 1e-12)
    assert state == [2.0, 1.0]
    assert corrected == pytest.approx(factory.correct(generation, terms, (0.2, -0.1)), abs=1e-12)
    assert curved == pytest.approx(factory.raw_angle_curved(0, terms[0], (2, 1, 1)), abs=1e-12)


def test_stored_parameters_still_open():
    system = wire.decode_parameters((ROOT / "tests/host/fixtures/lighthouse_v1.bin").read_bytes())
    assert (system.generation, sorted(system.stations)) == (2, [2, 7])
    stored = load_config(ROOT / "tests/host/fixtures/lighthouse_v1.yaml").system().stations[7]
    assert system.stations[7].factory == stored.factory
    assert np.allclose(system.stations[7].rotation, stored.rotation)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 420), st.binary(max_size=8), st.integers(0, 8))
def test_damaged_parameters_are_refused_or_whole(at, patch, dropped):
    data = wire.encode_parameters(room([1, 2]))
    data = data[:at] + patch + data[at + dropped :]
    try:
        assert len(wire.encode_parameters(wire.decode_parameters(data))) == len(data)
    except AirtruthError as error:
        assert "Lighthouse parameters" in str(error)


@pytest.mark.parametrize(
    ("place", "value", "word"),
    [
        (0, 4, "Station 4"),
        (1, 2, "sweep"),
        (2, 0.5, "sensor"),
        (3, math.nan, "finite"),
        (6, 0, "zero"),
    ],
)
def test_a_bad_row_is_named(place, value, word):
    row = [1, 0, 0, 0, 0, 0, *LEVEL]
    row[place] = value
    with pytest.raises(AirtruthError, match=word):
        wire.evaluate(room([1]), row)
