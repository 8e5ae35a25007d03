import csv
import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import airtruth
from airtruth import Tracker, load_rig
from airtruth.attitude.demo.experiment import COVERED_S
from airtruth.attitude.demo.samples import COM_OFFSET_UM
from airtruth.attitude.rig.examples import starting_rig
from airtruth.cli.attitude.demo import demo
from airtruth.rotations import aligned_error_arcsec, attitude_error_arcsec
from airtruth_device.simulation import platform_motion
from airtruth_models.errors import AirtruthError
from support.command import run


def run_demo(folder):
    return CliRunner().invoke(demo, ["-o", str(folder)], catch_exceptions=False)


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "new" / "demo"
    return folder, run_demo(folder).stdout


def test_the_printed_accuracy_is_that_of_the_table(shown):
    folder, printed = shown
    with open(folder / "attitude.csv") as table:
        rows = list(csv.DictReader(table))
    answers = [row for row in rows if row["status"] == "ok"]
    time_s = np.array([int(row["frame"]) for row in answers]) / 55
    wxyz = np.array([[row["q" + axis] for axis in "wxyz"] for row in answers], float)
    rms = np.sqrt(np.mean(aligned_error_arcsec(wxyz, platform_motion(time_s, 32)) ** 2, axis=0))

    assert "Simulated accuracy" in printed
    assert len(answers) > 0.95 * len(rows)
    assert not ((COVERED_S[0] <= time_s) & (time_s < COVERED_S[1])).any()
    # Twice the noise bound in tilt: the LEDs and the boards have errors that no model holds.
    assert (rms < [6.5, 6.5, 1.5]).all()
    figures = np.array(re.search("RMS error, aligned(.*)", printed)[1].split(), float)
    assert figures == pytest.approx(rms, abs=0.006)
    assert Image.open(folder / "attitude.png").size == (1080, 960)

    rough, rig = load_rig(folder / "rough.toml"), load_rig(folder / "rig.toml")
    assert rough.calibration is None and rig.calibration.method == "refined"
    assert "Passed." in (folder / "calibration.html").read_text()
    fix = Tracker(rig).process(np.asarray(Image.open(folder / "frame.png")))
    # One frame alone knows neither the rate nor the drift well, and its sigma says so.
    assert (
        np.abs(attitude_error_arcsec(fix.quaternion, wxyz[-1])) < 3 * np.array(fix.sigma_arcsec)
    ).all()


def test_the_samples_lead_from_the_starting_rig_to_the_centre_of_mass(shown, tmp_path):
    samples = shown[0] / "samples"
    airtruth.save_rig(
        airtruth.calibrate(starting_rig(), samples / "waving.csv").rig, tmp_path / "rig.toml"
    )
    run("track", tmp_path / "rig.toml", samples / "swing.csv", "-o", tmp_path / "swing.csv")
    outcome = run("balance", tmp_path / "swing.csv", "--body", samples / "body.toml", "--json")
    offset_m = json.loads(outcome.out)["com_offset_m"]
    assert 1e6 * np.array(offset_m) == pytest.approx(COM_OFFSET_UM, abs=0.3)


def test_a_demo_replaces_an_earlier_one(tmp_path, monkeypatch):
    monkeypatch.setattr("airtruth.attitude.demo.experiment.DURATION_S", 1)
    monkeypatch.setattr("airtruth.attitude.demo.experiment.WAVING_FRAMES", 120)
    monkeypatch.setattr("airtruth.attitude.demo.folder.report_html", lambda *_: b"")
    monkeypatch.setattr("airtruth.attitude.demo.folder.png_bytes", lambda *_: b"")
    monkeypatch.setattr("airtruth.attitude.demo.samples.SWING_S", 1)
    run_demo(tmp_path)
    first = (tmp_path / "attitude.csv").read_text()
    (tmp_path / "attitude.csv").write_text("")
    run_demo(tmp_path)
    assert (tmp_path / "attitude.csv").read_text() == first


@pytest.mark.parametrize("name", ["rig.toml", "attitude.csv", "samples/body.toml"])
def test_a_users_own_files_survive(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(AirtruthError, match="would be lost"):
        run_demo(tmp_path)
    assert [path.read_text() for path in tmp_path.rglob("*.*")] == ["mine"]
