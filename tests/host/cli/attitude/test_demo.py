import csv
import re

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from airtruth import Tracker, load_rig
from airtruth.attitude.demo.experiment import COVERED_S
from airtruth.cli.attitude.demo import demo
from airtruth.rotations import aligned_error_arcsec, attitude_error_arcsec
from airtruth_device.simulation import platform_motion
from airtruth_models.errors import AirtruthError


def run_demo(folder):
    return CliRunner().invoke(demo, ["-o", str(folder)], catch_exceptions=False)


def test_the_printed_accuracy_is_that_of_the_table(tmp_path):
    folder = tmp_path / "new" / "demo"
    printed = run_demo(folder).stdout
    with open(folder / "attitude.csv") as table:
        rows = list(csv.DictReader(table))
    answers = [row for row in rows if row["status"] == "ok"]
    time_s = np.array([int(row["frame"]) for row in answers]) / 55
    wxyz = np.array([[row["q" + axis] for axis in "wxyz"] for row in answers], float)
    rms = np.sqrt(np.mean(aligned_error_arcsec(wxyz, platform_motion(time_s, 32)) ** 2, axis=0))

    assert "Simulated accuracy" in printed
    assert len(answers) > 0.95 * len(rows)
    assert not ((COVERED_S[0] <= time_s) & (time_s < COVERED_S[1])).any()
    assert (rms < [3.5, 3.5, 1.2]).all()
    shown = np.array(re.search("RMS error, aligned(.*)", printed)[1].split(), float)
    assert shown == pytest.approx(rms, abs=0.006)
    assert Image.open(folder / "attitude.png").size == (1080, 960)

    rough, rig = load_rig(folder / "rough.toml"), load_rig(folder / "rig.toml")
    assert rough.calibration is None and rig.calibration.method == "refined"
    assert "Passed." in (folder / "calibration.html").read_text()
    tracker = Tracker(rig)
    fix = tracker.process(np.asarray(Image.open(folder / "frame.png")))
    assert np.abs(attitude_error_arcsec(fix.quaternion, wxyz[-1])).max() < 3


def test_a_demo_replaces_an_earlier_one(tmp_path, monkeypatch):
    monkeypatch.setattr("airtruth.attitude.demo.experiment.DURATION_S", 1)
    monkeypatch.setattr("airtruth.attitude.demo.experiment.WAVING_FRAMES", 40)
    monkeypatch.setattr("airtruth.attitude.calibration.report.report_html", lambda *_: b"")
    run_demo(tmp_path)
    first = (tmp_path / "attitude.csv").read_text()
    (tmp_path / "attitude.csv").write_text("")
    run_demo(tmp_path)
    assert (tmp_path / "attitude.csv").read_text() == first


@pytest.mark.parametrize("name", ["rig.toml", "attitude.csv"])
def test_a_users_own_files_survive(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(AirtruthError, match="would be lost"):
        run_demo(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
