import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import airtruth
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import load_rig, rig_text
from airtruth.attitude.rig.level import Level
from airtruth_models.rotation import rotate
from support.command import run
from support.pendulum import ARCSEC, UP, swing


@pytest.fixture
def rig(tmp_path):
    file = tmp_path / "rig.toml"
    file.write_text("# Bench two\n" + rig_text(reference_rig()))
    return file


def level_pose(t):
    lean = Rotation.align_vectors([UP], [[0, 0, 1]])[0]
    return lean * Rotation.from_rotvec(np.outer(0.1 * t, [0, 0, 1]))


def test_from_motion_with_no_body_then_used_by_balance(path, record, rig, body):
    log = record(path)
    assert "has no [level]" in run("balance", log, "--body", body, "--rig", rig).err
    assert run("level", log, "--rig", rig).status == 0
    level = load_rig(rig).level
    assert np.linalg.norm(level.up - UP) < 4 * level.sigma_arcsec * ARCSEC < 20 * ARCSEC
    found = json.loads(
        run("balance", log, "--body", body, "--rig", rig, "--to-s", 10, "--json").out
    )
    assert found["up_sigma_arcsec"] <= level.sigma_arcsec


def test_from_a_pose_keeps_the_rest_of_the_rig(record, rig):
    log = record(level_pose, seconds=10)
    for _ in range(2):
        assert run("level", log, "--rig", rig, "--pose", "--pose-sigma-arcsec", 10).status == 0
    stored = load_rig(rig)
    assert replace(stored, level=None) == reference_rig()
    assert rig.read_text().startswith("# Bench two")
    assert np.linalg.norm(stored.level.up - UP) < 5 * ARCSEC
    assert stored.level.sigma_arcsec == pytest.approx(10.1, abs=0.1)


def test_refusals_leave_the_rig_alone(path, record, rig):
    before = rig.read_text()
    assert "not level throughout" in run("level", record(path), "--rig", rig, "--pose").err
    balanced = record(swing(20, offset_m=np.zeros(3)), seconds=20)
    assert "vertical uncertain" in run("level", balanced, "--rig", rig).err
    log = record(level_pose, seconds=10)
    log.write_text(log.read_text().replace("\n", ",L\n").replace(",L", ",reference_frame", 1))
    assert "level frame already" in run("level", log, "--rig", rig, "--pose").err
    assert rig.read_text() == before


def test_the_level_frame_has_z_up(rng):
    for up in [*rng.normal(size=(20, 3)), np.array([0, 0, -1.0])]:
        up = tuple(up / np.linalg.norm(up))
        wxyz = Level(up, 1.0, "pose").level_from_fixed_wxyz()
        assert rotate(wxyz, up) == pytest.approx([0, 0, 1], abs=1e-12)


def test_a_script_gets_the_rig_with_its_level(record, rig, script):
    before = rig.read_text()
    found = airtruth.level(record(level_pose, seconds=10), rig, pose=True)
    assert found.rig.level.up == pytest.approx(UP, abs=5 * ARCSEC)
    assert rig.read_text() == before
