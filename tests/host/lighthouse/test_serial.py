import json

import numpy as np

from support.command import run
from support.device import cpython_device, micropython_device
from support.lighthouse import OTHER_DECKS, Poses, knocked, real, room, write_config


def test_a_device_replaying_a_real_log_gives_the_poses_of_the_file(tmp_path):
    folder = real("lh1_crossingBeam_flight")
    log, config = folder / "log01", folder / "system-config.yaml"
    with cpython_device(
        tmp_path, "--sweeps", f"replay:{log}", "--speed", 0, "--baud", 4000000
    ) as device:
        port = ("--port", device.port, "--baud", 4000000)
        assert "airtruth flash" in run("lighthouse", "track", *port).err
        assert run("flash", config, *port).status == 0
        outcome = run("lighthouse", "track", *port, "--smooth", "-o", tmp_path / "pose.csv")
        assert outcome.status == 0 and " 0 lost" in outcome.err
        assert "The device agrees" in run("lighthouse", "evaluate", log, *port).out
    live = Poses.read((tmp_path / "pose.csv").read_text())
    stored = Poses.read(run("lighthouse", "track", log, "--config", config, "--smooth").out)
    assert np.array_equal(live.status, stored.status) and live.ok.mean() > 0.9
    assert np.abs(live.position_m - stored.position_m)[live.ok].max() < 1e-5


def test_a_micropython_device_agrees_with_the_host(tmp_path):
    system = room([0, 6, 15]).replace(sensors_m=OTHER_DECKS[1])
    config = write_config(tmp_path / "config.yaml", system)
    other = write_config(tmp_path / "other.yaml", knocked(system, 6, (0, 0, 0.001)))
    with micropython_device(tmp_path) as device:
        assert run("flash", config, "--port", device.port).status == 0
        evaluate = ("lighthouse", "evaluate", "--port", device.port, "--json", "--config")
        agreement = json.loads(run(*evaluate, config).out)["device"]
        assert (
            agreement["rows"] == 500 and max(agreement["angle_rad"], agreement["gradient"]) < 1e-12
        )
        outcome = run(*evaluate, other)
        assert outcome.status == 1 and "disagrees" in outcome.err
