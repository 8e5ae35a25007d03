import sys

import pytest

from airtruth_device import selftest
from airtruth_device.cameras.sim import SimCamera


def test_a_wrong_attitude_fails(monkeypatch):
    class Shifted(SimCamera):
        def render(self, number):
            return super().render(number + 1)

    monkeypatch.setattr(selftest, "SimCamera", Shifted)
    monkeypatch.setattr(sys, "argv", ["selftest"])
    with pytest.raises(SystemExit, match="arcsec off"):
        selftest.main()


def test_a_missing_library_warns_or_fails(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "picamera2", None)
    monkeypatch.setattr(sys, "argv", ["selftest", "--camera=picamera2"])
    selftest.main()
    said = capsys.readouterr().out
    assert "Warning: picamera2" in said and "passed" in said
    sys.argv.append("--strict")
    with pytest.raises(SystemExit, match="python3-picamera2"):
        selftest.main()
