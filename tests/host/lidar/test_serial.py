import signal

import numpy as np
import pytest

from airtruth.lidar.sources.on_device import live_returns
from airtruth_models.errors import AirtruthError
from support.command import run
from support.device import cpython_device, micropython_device
from support.lidar import random_mount, random_returns, real_scan, save_mount, save_raw

MOUNT = random_mount(np.random.default_rng(0), "turning", 4)


def test_a_replayed_real_scan_gives_the_cloud_of_its_file(tmp_path):
    raw, mount, reference = real_scan("vegetation")
    params = save_mount(tmp_path / "lidar.toml", mount)
    with cpython_device(tmp_path, "--returns", f"replay:{raw}", "--speed", 0) as device:
        port = ["--port", device.port]
        assert "airtruth flash" in run("lidar", "cloud", *port).err
        assert run("flash", params, *port).status == 0
        live = run("lidar", "cloud", *port)
        first = run("lidar", "cloud", *port, "--returns", 100)
        (agreement,) = run("lidar", "evaluate", raw, *port).rows
    assert live.out == run("lidar", "cloud", raw, "--params", params).out
    assert first.rows == live.rows[:100]
    assert int(agreement["points"]) == len(reference) and float(agreement["max_m"]) < 1e-12


def test_micropython_agrees_and_other_parameters_are_noticed(tmp_path):
    raw = save_raw(tmp_path / "scan.txt", random_returns(np.random.default_rng(1), 500, 4))
    params = save_mount(tmp_path / "lidar.toml", MOUNT.replace(tilt_gain=1.03, tilt_lag_rad=0.01))
    other = save_mount(tmp_path / "other.toml", MOUNT.replace(arm="fixed"))
    with micropython_device(tmp_path) as device:
        assert run("flash", params, "--port", device.port).status == 0
        command = ["lidar", "evaluate", raw, "--port", device.port, "--params"]
        (agreement,) = run(*command, params).rows
        refused = run(*command, other)
    assert agreement["points"] == "500" and float(agreement["max_m"]) < 1e-12
    assert refused.status == 1 and "other LiDAR parameters" in refused.err


class Interrupted:
    """A link that has lost two samples, and whose user presses Ctrl-C after the rest."""

    lost = 2

    def __init__(self, *rows):
        self._rows = [(*row, 0, 0, 0, 0, 0, 1, 0) for row in rows]

    def samples(self, kind):
        return self

    def __iter__(self):
        yield from self._rows
        raise KeyboardInterrupt


def test_an_interrupted_stream_keeps_its_returns_and_tells_of_losses(capsys):
    (returns,) = live_returns(Interrupted((0, 0, 1, 2.0), (0, 0, 3, 4.0)), "tty", MOUNT, None)
    assert returns.range_m.tolist() == [2, 4]
    assert "2 of 4 returns were lost" in capsys.readouterr().err


def test_ctrl_c_while_a_chunk_is_written_ends_the_stream_after_it(capsys):
    stream = live_returns(Interrupted(*[(0, 0, 1, 2.0)] * 10_000), "tty", MOUNT, None)
    next(stream)
    signal.raise_signal(signal.SIGINT)
    assert list(stream) == []


@pytest.mark.parametrize(
    ("rows", "words"),
    [([], "no return"), ([(0, 0, 4, 1)], "layer 4"), ([(30, 0, 0, 1)], "radians, not degrees")],
)
def test_bad_live_returns_are_refused(rows, words, capsys):
    with pytest.raises(AirtruthError, match=words):
        list(live_returns(Interrupted(*rows), "tty", MOUNT, None))
