"""The optional parts of a rig: lens terms, shutter, fixed LEDs and unmodelled error."""

from dataclasses import replace
from pathlib import Path

import pytest

from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import load_rig, rig_text, save_rig
from airtruth_models.errors import AirtruthError
from airtruth_models.parameters import decode_rig, encode_rig
from support.built import rig_with_everything

FIXTURES = Path(__file__).parent / "fixtures"
RIG = rig_with_everything()


def test_the_file_and_the_flashed_bytes_hold_everything(tmp_path):
    save_rig(RIG, tmp_path / "rig.toml")
    assert load_rig(tmp_path / "rig.toml") == RIG
    assert decode_rig(encode_rig(RIG.model())) == RIG.model()


def test_each_addition_alone_changes_the_flashed_format():
    plain = reference_rig()
    assert encode_rig(plain.model())[0] == 1
    assert "tangential" not in rig_text(plain)
    changes = [{key: getattr(RIG, key)} for key in ("detector", "tracker", "unmodelled", "fixed")]
    for key in ("tangential", "readout_s", "field"):
        changes.append({"camera": plain.camera.replace(**{key: getattr(RIG.camera, key)})})
    for change in changes:
        model = replace(plain, **change).model()
        assert encode_rig(model)[0] == 2
        assert decode_rig(encode_rig(model)) == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("readout_s = 0.015", "readout_s = 15", r"line \d+, camera.readout_s.*milliseconds"),
        ("[0.002, -0.001]", "[0.2, -0.4]", "camera.tangential.*p1 and p2"),
        ("[0.3, 0.21, 0.0]", "[300, 210, 0]", r"fixed.leds_m\[1\].*metres"),
        ("[0.3, 0.21, 0.0]", "[-0.31, 0.19, 0.02]", "same place"),
        ("    [0.3, 0.21, 0.0],\n", "", "2 fixed LEDs. List 3 to 16"),
        ("    [],\n", "", "seen_px: has 2 entries for 3"),
        ("    [],\n", "[1.0],", r"seen_px\[2\]"),
        ("sharp = true", 'sharp = "yes"', "true or false"),
        ("led_px = 0.02", "led_px = -1", "unmodelled.led_px"),
        ("x_px = [\n", "x_px = [[0.0],\n", "camera.field.*one size"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    assert old in rig_text(RIG)
    (tmp_path / "rig.toml").write_text(rig_text(RIG).replace(old, new))
    with pytest.raises(AirtruthError, match=message):
        load_rig(tmp_path / "rig.toml")


def test_the_stored_samples_still_open():
    assert load_rig(FIXTURES / "built.toml") == RIG
    assert decode_rig((FIXTURES / "built_rig_v2.bin").read_bytes()) == RIG.model()
