import csv
import shutil
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from airtruth.attitude.montecarlo import plots, study_report, workers
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import save_rig
from support.command import run, start
from support.needs import ROOT, need_module

SMALL = ["--calibration-frames", 40, "--test-frames", 20, "--method", "paper", "--no-opencv"]
REAL_REPORT = study_report.report_html


def study(*options, runs=6, folder="out", where=("--workers", 1)):
    return run("montecarlo", "rig.toml", "-o", folder, "--runs", runs, *SMALL, *where, *options)


def table(folder="out"):
    return Path(folder, "runs.csv").read_text()


@pytest.fixture(autouse=True)
def beside_a_rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Drawing takes longer than these studies do.
    monkeypatch.setattr(study_report, "report_html", lambda *_: b"")
    save_rig(reference_rig(), "rig.toml")


@pytest.fixture
def expected():
    assert study(folder="plain").status == 0
    return table("plain")


@pytest.mark.parametrize(("options", "runs"), [("--residual-px2 200", 8), ("--noise-px 0.1", 2)])
def test_a_study_writes_its_table_and_its_report(monkeypatch, options, runs):
    need_module("cv2")
    monkeypatch.setattr(study_report, "report_html", REAL_REPORT)
    monkeypatch.setattr(plots, "MAP_RUNS", 8)
    outcome = study("--opencv", *options.split(), runs=runs)
    rows = list(csv.DictReader(table().splitlines()))
    assert [row["run"] for row in rows] == [str(n) for n in range(runs)]
    mean = sum(float(row["ippe_tilt_arcsec"]) for row in rows) / runs
    line = next(line for line in outcome.out.splitlines() if line.startswith("IPPE"))
    assert float(line.split()[1]) == pytest.approx(mean, abs=0.5)
    assert Path("out/report.html").read_text().count("<img") == 4


def test_results_depend_on_the_seed_and_not_on_the_workers(expected):
    assert study(where=("--workers", 2)).status == 0 and table() == expected
    study("--seed", 1, folder="other")
    assert not set(table("other").splitlines()[1:]) & set(expected.splitlines())


def test_a_cluster_gives_the_same_results(expected):
    distributed = need_module("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:
        outcome = study(where=("--scheduler", cluster.scheduler_address))
    assert outcome.status == 0 and table() == expected


def test_a_killed_study_resumes_and_is_not_run_twice_at_once(expected):
    journal = Path("out/journal.txt")
    with start(
        "montecarlo", "rig.toml", "-o", "out", "--runs", 9999, "--workers", 2, *SMALL
    ) as job:
        try:
            while not journal.exists() or journal.read_text().count("\n") < 3:
                assert job.poll() is None
                time.sleep(0.02)
            assert "is running" in study().err
        finally:
            job.kill()
        # The pipes close only once the workers have gone too.
        job.communicate(timeout=60)
    assert "Resuming" in study().err and table() == expected


def test_only_damaged_runs_are_repeated(expected, monkeypatch):
    study()
    journal = Path("out/journal.txt")
    lines = journal.read_bytes().splitlines(keepends=True)
    lines[2] = lines[2].replace(b".", b"7", 1)
    journal.write_bytes(b"".join(lines)[:-20])
    repeated, simulate = [], workers.simulate
    monkeypatch.setattr(workers, "simulate", lambda s, n: repeated.append(n) or simulate(s, n))
    for _ in range(2):
        assert study().status == 0 and table() == expected and repeated == [1, 5]


def test_a_study_can_be_extended_or_cut_short_without_loss(expected):
    for runs in (2, 6, 3):
        study(runs=runs)
        assert table().splitlines() == expected.splitlines()[: runs + 1]
    assert "6 of 6" in study().err


def test_other_settings_are_refused(expected):
    for option, stored in (("--seed=1", "--seed 0"), ("--noise-px=0.1", "--noise-px 0.0:0.3")):
        outcome = study(option, folder="plain")
        assert outcome.status == 1 and f"started with {stored}." in outcome.err
    save_rig(replace(reference_rig(), max_tilt_deg=20.0), "rig.toml")
    assert "another rig" in study(folder="plain").err and table("plain") == expected


def test_a_stored_journal_still_opens():
    Path("out").mkdir()
    shutil.copy(ROOT / "tests/host/fixtures/journal_v1.txt", "out/journal.txt")
    stored = Path("out/journal.txt").read_text().splitlines()[1].split()[:-1]
    assert "2 of 2" in study(runs=2).err
    assert list(map(float, table().splitlines()[1].split(","))) == list(map(float, stored))


def test_effects_are_on_by_default_but_not_for_a_study_that_began_without_them():
    assert "with real effects" in study("--method", "refined", runs=1, folder="new").out
    study("--method", "refined", "--no-effects", runs=1)
    journal = Path("out/journal.txt")
    journal.write_text(journal.read_text().replace(', "effects": false', ""))
    outcome = study("--method", "refined", runs=1)
    assert "1 of 1" in outcome.err and "effects" not in outcome.out + journal.read_text()
    assert "started with --no-effects" in study("--method", "refined", "--effects", runs=1).err


@pytest.mark.parametrize("name", ["runs.csv", "report.html", "journal.txt"])
def test_somebody_elses_file_is_left_alone(name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    outcome = study()
    assert outcome.status == 1 and name in outcome.err and Path("out", name).read_text() == "mine"


@pytest.mark.parametrize("value", ["nan", "0.3:0.1", "0:1:2", "0,1", "-1", ""])
def test_a_bad_range_is_refused(value):
    assert study(f"--noise-px={value}").status == 2 and not Path("out").exists()


def test_missing_extras_are_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cv2", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "opencv-python-headless" in study("--opencv").err
    assert "airtruth[cluster]" in study(where=("--scheduler", "unused")).err


def test_a_rig_that_is_never_seen_gives_no_table():
    save_rig(replace(reference_rig(), pivot_in_camera_m=(0.6, 0.0, 1.27)), "rig.toml")
    outcome = study("--rig-error", 0)
    assert "no run could be calibrated" in outcome.err and not Path("out/runs.csv").exists()
