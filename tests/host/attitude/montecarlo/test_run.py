from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airtruth.attitude.montecarlo.peers import peer_attitudes
from airtruth.attitude.montecarlo.plots import local_mean
from airtruth.attitude.montecarlo.results import Results
from airtruth.attitude.montecarlo.run import fit_attitudes, simulate
from airtruth.attitude.montecarlo.study import Study
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.tracking.tracker import Tracker
from airtruth.rotations import attitude_error_arcsec
from airtruth_device.simulation import project_leds, random_attitudes
from support.layouts import asymmetric, rig_of, scattered
from support.needs import need_module


def results_of(study, runs):
    return Results(study, np.array([simulate(study, run) for run in range(runs)]))


def test_the_papers_method_gives_the_papers_accuracy():
    study = Study(reference_rig(), (0.08, 0.08), (0.03, 0.03), method=("paper",))
    results = results_of(study, 12)
    assert results.column("paper_tilt_arcsec").mean() == pytest.approx(37, rel=0.15)
    assert results.column("paper_yaw_arcsec").mean() == pytest.approx(10.6, rel=0.15)
    assert results.column("true_rig_tilt_arcsec").mean() == pytest.approx(0.08 * 364, rel=0.04)


def test_real_effects_add_a_solver_and_leave_the_papers_conditions_alone():
    camera = reference_rig().camera.replace(tangential=(0.003, 0.001), readout_s=0.02)
    plain = Study(reference_rig(), (0.05, 0.05), (0.03, 0.03), method=("paper",))
    results = results_of(replace(plain, rig=replace(plain.rig, camera=camera), effects=True), 1)
    assert results.values[0, :-4].tolist() == simulate(plain, 0)
    for axis in ("tilt", "yaw"):
        built, bound = (results.column(s, "aligned", axis, "arcsec") for s in ("built", "true_rig"))
        assert 0.9 < built / bound < 1.3


def test_a_flawless_rig_has_no_error_even_with_leds_out_of_view():
    near = replace(reference_rig(), pivot_in_camera_m=(0.0, 0.0, 0.8))
    study = Study(near, (0, 0), (0, 0), calibration_frames=60, test_frames=40, method=("paper",))
    assert np.max(simulate(study, 0)) < 0.1


def test_test_frames_are_fitted_as_the_tracker_fits_them():
    rig, rng = asymmetric()["wide lens off axis 14"], np.random.default_rng(0)
    wxyz = random_attitudes(rng, 10)
    spots_px = project_leds(rig.model(), wxyz) + rng.uniform(-0.1, 0.1, (10, 14, 2))
    tracked = [Tracker(rig).process_spots(xy_px[1:]).quaternion for xy_px in spots_px]
    spots_px[:, 0] = np.nan
    assert abs(attitude_error_arcsec(fit_attitudes(rig, spots_px, wxyz), tracked)).max() < 0.05


@pytest.mark.parametrize("planar", [True, False])
def test_the_peers_are_exact_on_exact_spots(planar):
    need_module("cv2")
    slope = Rotation.from_rotvec([0.2, -0.1, 0.0])
    camera = reference_rig().camera.replace(radial=(-0.3, 0.1, 0.1))
    model = rig_of(slope.apply(scattered(9, 0 if planar else 0.05)), camera=camera).model()
    wxyz = random_attitudes(np.random.default_rng(0), 30)
    spots_px = project_leds(model, wxyz)
    spots_px[::2, 3] = np.nan
    answers = peer_attitudes(model, spots_px, wxyz)
    assert set(answers) == {"p3p", "sqpnp", *["ippe"] * planar}
    for answer in answers.values():
        assert abs(attitude_error_arcsec(answer, wxyz)).max() < 1


def test_the_maps_are_unbiased_at_their_edges():
    x, y = np.random.default_rng(0).random((2, 300))
    corners = local_mean(x, y, 1 + 2 * x + 5 * y)[::40, ::40]
    assert corners == pytest.approx(np.array([[1, 3], [6, 8]]), abs=0.6)
    assert corners[0, 0] == pytest.approx(1)
