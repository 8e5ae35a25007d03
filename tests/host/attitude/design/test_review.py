from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airtruth.attitude.design import ambiguity, view
from airtruth.attitude.design.accuracy import response
from airtruth.attitude.design.attitudes import quaternions, spread, tilt_deg
from airtruth.attitude.design.review import review
from airtruth.attitude.design.symmetry import look_alikes
from airtruth.attitude.design.text import review_text
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.tracking.tracker import Tracker
from airtruth.rotations import attitude_error_arcsec, from_rotation
from airtruth_device.simulation import project_leds, random_attitudes
from support.layouts import asymmetric, bound_arcsec, grid, rig_of, ring, scattered

WIDE = asymmetric()["wide lens off axis 14"]
KEYS = [(0.05, 0.02, 0.0), (-0.03, 0.08, 0.0), (0.01, -0.1, 0.0)]


def attitudes_within(max_tilt_deg, count):
    wxyz = from_rotation(Rotation.random(count, random_state=1))
    return wxyz[tilt_deg(wxyz) <= max_tilt_deg]


@pytest.fixture(scope="module")
def reference():
    return review(reference_rig())


def test_the_reference_rig_has_its_known_bounds_and_drift(reference):
    assert reference["accuracy"]["sigma_arcsec_per_px"] == pytest.approx([364, 364, 116], rel=0.01)
    shift = reference["drift"]["pivot_shift_arcsec_per_10_um"]
    assert [shift[0][1], shift[1][0]] == pytest.approx([35, 35], rel=0.06)


def test_the_reference_rig_depends_on_its_key_led(reference):
    (fault,) = reference["ambiguity"]["faults"]
    assert fault["hidden"] == [{"index": 5, "board": "a", "led": 6}]
    assert sorted(round(turn["angle_deg"]) for turn in fault["look_alikes"]) == [90, 180, 270]
    assert reference["ambiguity"]["identified_with_hidden"] == [True, False, False]
    assert reference["view"]["passed"] and reference["separation"]["passed"]


def test_the_bound_agrees_with_finite_differences():
    wxyz = random_attitudes(np.random.default_rng(0), 20)
    expected = bound_arcsec(WIDE.model(), wxyz)
    assert response(WIDE.model(), wxyz).noise_arcsec_per_px == pytest.approx(expected, rel=1e-5)


def test_the_tracker_scatters_as_predicted():
    rng, tracker = np.random.default_rng(0), Tracker(WIDE)
    wxyz = random_attitudes(rng, 1500)
    spots_px = rng.normal(project_leds(WIDE.model(), wxyz), 0.05)
    fixes = [
        (tracker.process_spots(xy).quaternion, q) for xy, q in zip(spots_px, wxyz, strict=True)
    ]
    errors = attitude_error_arcsec(*zip(*(pair for pair in fixes if pair[0]), strict=True))
    predicted = review(WIDE, noise_px=0.05)["accuracy"]["sigma_arcsec"]
    assert errors.std(axis=0) == pytest.approx(predicted, rel=0.07)


@pytest.mark.parametrize("axis", range(3))
def test_the_tracker_drifts_as_predicted(axis):
    model, q = WIDE.model(), random_attitudes(np.random.default_rng(axis), 1)
    predicted, unit = response(model, q), np.eye(3)[axis]

    def error(drifted, wxyz=q[0]):
        fix = Tracker(WIDE).process_spots(project_leds(drifted, wxyz))
        return attitude_error_arcsec(fix.quaternion, q[0])

    shifted = model.replace(pivot_in_camera_m=model.pivot_in_camera_m + 1e-6 * unit)
    assert error(shifted) == pytest.approx(predicted.shift_arcsec_per_um[0, axis], abs=0.02)

    turn_rad = np.radians(unit / 3600)
    pivot_m = Rotation.from_rotvec(-turn_rad).apply(model.pivot_in_camera_m)
    in_n = Rotation.from_rotvec(-turn_rad * [1, -1, -1]) * Rotation.from_quat(np.roll(q[0], -1))
    turned = error(model.replace(pivot_in_camera_m=pivot_m), from_rotation(in_n))
    assert turned == pytest.approx(predicted.turn_arcsec_per_arcsec[0, axis], abs=0.02)

    focal_px = np.multiply(model.camera.focal_px, 1 + 1e-6)
    zoomed = model.replace(camera=model.camera.replace(focal_px=focal_px))
    assert error(zoomed) == pytest.approx(predicted.zoom_arcsec_per_ppm[0], abs=0.02)


def test_margins_are_the_least_over_all_attitudes():
    model = replace(reference_rig(), pivot_in_camera_m=(0.03, 0.09, 1.2)).model()
    xy_px = project_leds(model, attitudes_within(32, 300_000))
    sampled = np.minimum(xy_px, [2047, 1535] - xy_px).min(axis=(0, 2))
    assert view.least_margins_px(model, 32) == pytest.approx(sampled, abs=3)


def test_the_clear_tilt_is_where_an_led_first_leaves():
    rig = replace(reference_rig(), body_origin_from_pivot_m=(0.0, 0.0, 0.25))
    checked = review(rig)["view"]
    assert not checked["passed"] and checked["leaving"][0]["index"] in range(6)
    for change_deg, passed in ((-0.2, True), (2, False)):
        wxyz = attitudes_within(checked["clear_tilt_deg"] + change_deg, 300_000)
        assert (view.margins_px(rig.model(), wxyz).min() >= checked["needed_px"]) == passed


def test_a_mask_or_a_folding_lens_spoils_the_view():
    rig = reference_rig()
    masked = replace(rig, detector=rig.detector.replace(masks_px=((1400, 760, 1403, 763),)))
    # This polynomial would bring the outer LEDs back into the image.
    folding = replace(rig, camera=rig.camera.replace(radial=(-12.0, 0.0, 0.0)))
    for spoilt in (masked, folding):
        record = review(spoilt)
        assert not record["view"]["passed"] and "View: FAILED" in review_text(record)


@pytest.mark.parametrize(("max_tilt_deg", "crosses"), [(32, True), (10, False)])
def test_an_led_that_passes_behind_another_is_found(max_tilt_deg, crosses):
    leds = [*ring(5), (0.0, 0.0, 0.0), (0.03, 0.02, 0.08)]
    model = rig_of(leds, max_tilt_deg=max_tilt_deg).model()
    pair = view.closest_pair(model)
    xy_px = project_leds(model, quaternions(spread(20_000, max_tilt_deg)))
    sampled_px = np.linalg.norm(xy_px[:, 5] - xy_px[:, 6], axis=1).min()
    assert pair.leds == (5, 6) and (pair.gap_px < 0.5) == crosses
    assert sampled_px - 2 < pair.gap_px <= sampled_px + 0.01


@pytest.mark.parametrize("seed", range(8))
def test_a_planted_symmetry_is_found_about_any_axis(seed):
    rng = np.random.default_rng(seed)
    order, axis = rng.integers(2, 6), Rotation.random(random_state=seed).apply([0, 0, 1])
    turns = Rotation.from_rotvec(np.outer(np.arange(order), axis) * 2 * np.pi / order)
    motif = rng.uniform(-0.1, 0.1, (5, 3))
    leds_m = np.concatenate([rng.uniform(-0.2, 0.2, (2, 3)), *(t.apply(motif) for t in turns)])
    found = look_alikes(leds_m, 2)
    for planted in turns[1:]:
        assert any((x.turn * planted.inv()).magnitude() < 0.02 for x in found)


@pytest.mark.parametrize(
    "leds",
    [
        ring(6),
        [*ring(6), *KEYS[:1]],
        [*ring(6), *KEYS[:2]],
        [*ring(6), *KEYS],
        # A height that the camera hardly sees does not break a symmetry.
        [(x, y, z + 0.0003 * (i == 0)) for i, (x, y, z) in enumerate(ring(8))],
        [*scattered(4), *(-np.array(scattered(4))), KEYS[0]],
        scattered(5, 0.03),
        scattered(8),
    ],
)
def test_faults_are_the_choices_that_the_tracker_fails_on(leds):
    rig, rng = rig_of(leds), np.random.default_rng(5)
    tracker, pixels = Tracker(rig), project_leds(rig.model(), random_attitudes(rng, 10))
    listed = [set(fault.hidden) for fault in ambiguity.faults(rig.model(), 0.08)]
    for hidden in (c for n in range(3) for c in combinations(range(len(leds)), n)):
        statuses = set()
        for xy_px in pixels:
            tracker.reset()
            statuses.add(
                tracker.process_spots(rng.normal(np.delete(xy_px, hidden, 0), 0.08)).status
            )
        assert (statuses != {"ok"}) == any(known <= set(hidden) for known in listed), hidden


def test_the_one_fatal_pair_of_a_large_layout_is_found():
    half = np.add(scattered(64), [0.15, 0, 0])
    leds = [*half[:31] / 2, *-half[:31] / 2, (0.0, 0.12, 0.0), (0.02, -0.1, 0.0)]
    (fault,) = ambiguity.faults(rig_of(leds).model(), 0.08)
    assert fault.hidden == (62, 63) and fault.turns[0].magnitude() == pytest.approx(np.pi)


def test_a_symmetry_beyond_the_tilt_range_is_no_fault():
    # A half turn about x maps this layout onto itself, but turns it upside down.
    upper = np.array(scattered(6)) * [1, 0.5, 0] + [0, 0.08, 0]
    flat = {"body_origin_from_pivot_m": (0.0, 0.0, 0.0), "pivot_in_camera_m": (0.0, 0.0, 1.0)}
    rig = rig_of([*upper, *upper * [1, -1, 1]], **flat)
    assert ambiguity.faults(rig.model(), 0.02) == []
    assert ambiguity.faults(replace(rig, max_tilt_deg=180).model(), 0.02)[0].hidden == ()


def test_a_grid_off_the_pivot_is_no_look_alike_of_its_own_shift():
    assert ambiguity.faults(rig_of(grid(0.03)).model(), 0.08) == []
