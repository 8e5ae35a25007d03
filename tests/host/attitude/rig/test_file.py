import random
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from airtruth import Tracker
from airtruth.attitude.rig import checks as rig_checks
from airtruth.attitude.rig.checks import check_rig
from airtruth.attitude.rig.description import Board
from airtruth.attitude.rig.examples import reference_rig
from airtruth.attitude.rig.file import load_rig, rig_text, save_rig
from airtruth_models.errors import AirtruthError
from airtruth_models.rig import DetectorSettings, TrackerSettings
from support.needs import ROOT, need_shared

STORED = ROOT / "tests/host/fixtures/rig_v1.toml"
TEXT = STORED.read_text()


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "rig.toml").write_bytes(text.encode(encoding))
        return load_rig(tmp_path / "rig.toml")

    return load


def scaled(rig, pivot=1.0, body=1.0, origins=1.0, leds=1.0):
    def times(vector, factor):
        return tuple(factor * part for part in vector)

    return replace(
        rig,
        pivot_in_camera_m=times(rig.pivot_in_camera_m, pivot),
        body_origin_from_pivot_m=times(rig.body_origin_from_pivot_m, body),
        boards=tuple(
            replace(
                board,
                origin_m=times(board.origin_m, origins),
                leds_m=tuple(times(led, leds) for led in board.leds_m),
            )
            for board in rig.boards
        ),
    )


def with_leds(*leds_m):
    return replace(reference_rig(), boards=(Board("a", (0, 0, 0), (1, 0, 0, 0), leds_m),))


def test_the_stored_version_1_opens_whole():
    rig = load_rig(STORED)
    assert tomllib.loads(rig_text(rig)) == tomllib.loads(TEXT)
    assert rig.detector == DetectorSettings("squared", 20, 255, ((0, 0, 30, 20),))
    assert rig.tracker == TrackerSettings(1.5, 10.0)
    # The second board is turned by a quarter, through a quaternion typed to three places.
    assert rig.model().leds_from_pivot_m[5] == pytest.approx((0.06, 0.07, 0.07), abs=1e-12)


def test_real_rigs_load():
    assert load_rig(need_shared("rigs/reference.toml")) == reference_rig()
    rigs = [load_rig(path) for path in need_shared("data/led-board").glob("*.toml")]
    assert [len(rig.model().leds_from_pivot_m) for rig in rigs] == [35] * 4


@pytest.mark.parametrize("seed", range(20))
def test_rigs_of_any_size_round_trip_exactly(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rig = scaled(load_rig(STORED), *(10 ** rng.uniform(-1.3, 1.6) * rng.uniform(0.9, 1.1, 4)))
    name = "".join(rng.choice(list("a\"\\\n\x7f\0é\U0001f4a1#'"), 8))
    rig = replace(rig, boards=(replace(rig.boards[0], name=name), rig.boards[1]))
    save_rig(rig, tmp_path / "rig.toml")
    assert load_rig(tmp_path / "rig.toml") == rig


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_line_ends_and_letter_case(load, capsys, encoding, line_end):
    text = "# 30° é\n" + TEXT.replace("[camera]", "[Camera]").replace("leds_m", "LEDs_m")
    assert load(text.replace("\n", line_end), encoding) == load_rig(STORED)
    assert ("Windows-1252" in capsys.readouterr().err) == (encoding == "cp1252")


def test_text_pasted_from_a_page(load):
    pasted = TEXT.replace("= ", "=\N{NO-BREAK SPACE}").replace("-", "\N{MINUS SIGN}")
    assert load(pasted) == load_rig(STORED)


def test_the_manuals_example_loads(load):
    example = (ROOT / "docs/files.md").read_text("utf-8").split("```toml")[1].split("```")[0]
    assert len(load(example).boards[0].leds_m) == 8


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("focal_px", "focal_pix", "line 7, camera.focal_pix: unknown key. Did you mean focal_px"),
        ("[tracker]", "[traker]", "line 22, traker: unknown key. Did you mean tracker"),
        ("height_px = 480", "", "camera.height_px: is missing"),
        ("version = 1", "", "version: is missing"),
        ("version = 1", "version = 2\nlevel = 1", "version: is 2.*Upgrade"),
        ("= 640", '= "640"', "line 5, camera.width_px.*not a number"),
        ("= 640", "= 640.5", "width_px.*whole"),
        ("= 30.0", "= 30,5", "not valid TOML.*line 14"),
        ("= 30.0", "= true", "max_tilt_deg.*not a number"),
        ("= 30.0", "= -5", "line 14, geometry.max_tilt_deg"),
        ("[0.09, 0.01", "[nan, 0.01", r"line 36, boards\[2\].leds_m\[2\]: nan"),
        ("[0.09, 0.01, 0.0]", "[0.09, 0.01]", r"leds_m\[2\].*3 numbers"),
        ("[0.09, 0.01", "[90, 10", r"line 36, boards\[2\].leds_m\[2\].*millimetres"),
        ("[0.09, 0.01", "[0.0, 0.0", r"leds_m\[2\]: is in the same place as boards\[2\]"),
        ("[900.0, 901.5]", "[8.0, 8.0]", "line 7, camera.focal_px.*millimetres"),
        ("[322.0, 238.5]", "[0, 0]", "center_px.*top-left"),
        ("-0.02, 0.9]", "-0.02, -0.9]", "pivot_in_camera_m.*in front"),
        ("[0.01, -0.02, 0.9]", "[10, -20, 0.9]", "pivot_in_camera_m.*millimetres"),
        ("[0.01, -0.02, 0.9]", "[2, 0, 0.9]", "pivot_in_camera_m.*in the image"),
        ("[0.01, -0.02, 0.9]", "[1, -2, 90]", "pivot_in_camera_m.*metres"),
        ("[0.01, -0.02, 0.9]", "[0, 0, 0.1]", "camera is only 0.1 m"),
        ("[0.707, 0.0, 0.0, 0.707]", "[0, 0, 0, 90]", "line 35.*unit quaternion"),
        ('"right"', '"left"', "used twice"),
        ('"squared"', '"square"', "Did you mean squared"),
        ("counts = 20", "counts = 300", "threshold_counts.*below saturation"),
        ("[0, 0, 30, 20]", "[40, 0, 30, 20]", r"masks_px\[1\].*left, top"),
    ],
)
def test_a_fault_names_the_file_the_place_and_the_remedy(load, old, new, message):
    assert old in TEXT
    with pytest.raises(AirtruthError, match=r"rig\.toml.*" + message):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("fields", "key"),
    [
        (["pivot"], "pivot_in_camera_m"),
        (["body"], "body_origin_from_pivot_m"),
        (["origins"], "origin_m"),
        (["leds"], "leds_m"),
        (["pivot", "body", "origins", "leds"], "pivot_in_camera_m"),
    ],
)
def test_millimetres_in_any_field(fields, key):
    with pytest.raises(AirtruthError, match=rf"{key}(\[\d\])?: .*millimetres"):
        check_rig(scaled(reference_rig(), **dict.fromkeys(fields, 1000.0)))


@pytest.mark.parametrize(
    ("rig", "message"),
    [
        (with_leds(*((0.03 * i, round(0.0173 * i, 4), 0) for i in range(-2, 4))), "collinear"),
        (with_leds((0, 0, 0), (0.1, 0, 0), (0, 0.1, 0)), "3 LEDs"),
        (with_leds(*((0.02 * (i % 9), 0.02 * (i // 9), 0) for i in range(65))), "65 LEDs"),
        (replace(reference_rig(), boards=reference_rig().boards * 3), "12 boards"),
        (replace(reference_rig(), pivot_in_camera_m=(0, 0, np.nan)), "finite"),
        (replace(reference_rig(), max_tilt_deg=np.nan), "max_tilt_deg"),
    ],
)
def test_a_bad_rig_in_memory_is_not_saved(tmp_path, rig, message):
    with pytest.raises(AirtruthError, match=message):
        save_rig(rig, tmp_path / "rig.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("error")
def test_any_edit_gives_a_tracker_or_a_message_that_names_the_file(load):
    rng = random.Random(2)
    tokens = list(re.finditer(r'-?[\d.]+|\[[^\[\]]*\]|"\w+"|\w+', TEXT))
    values = [
        "0",
        "-1",
        "1e-300",
        "1e299",
        "inf",
        "9" * 400,
        "[]",
        "[[]]",
        "{}",
        '""',
        "",
        "12:00:00",
    ]
    refused = 0
    for _ in range(600):
        token, value = rng.choice(tokens), rng.choice(values)
        if token[0].count(",") and rng.random() < 0.7:
            value = re.sub(r"-?[\d.]+", value, token[0], count=rng.randint(1, 4))
        try:
            Tracker(load(TEXT[: token.start()] + value + TEXT[token.end() :]))
        except AirtruthError as error:
            assert "rig.toml" in str(error)
            refused += 1
    assert 300 < refused < 600


def test_the_limits_are_the_kernels():
    header = (ROOT / "ckernels/include/airtruth.h").read_text()
    for name in ("MIN_LEDS", "MAX_LEDS", "MAX_MASKS", "MAX_SIDE_PX"):
        assert f"#define AT_{name} {getattr(rig_checks, name)}\n" in header
