"""One motion, written as other systems write it, must read back as that motion."""

import os
import threading

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airtruth.attitude.tables.motion import read_motion
from airtruth.rotations import to_rotation
from airtruth_models.errors import AirtruthError

COUNT = 40
T = np.arange(COUNT) / 50
FRAME = np.arange(1, COUNT + 1)
TURN = Rotation.from_rotvec(np.c_[0.3 + T, 0.2 - T**2, 0.5 + 0.8 * T])
OTHER = TURN.inv()
XYZW, PLACE = TURN.as_quat(), np.full((COUNT, 3), 0.25)
WXYZ = np.roll(XYZW, 1, axis=1)


def text(head, *columns, delimiter=",", end=""):
    rows = [delimiter.join(f"{value:.15g}" for value in row) + end for row in np.c_[columns]]
    return "\n".join([*filter(None, [head]), *rows, ""])


def motive(kind, **bodies):
    axes = "X,Y,Z,W" if kind == "Quaternion" else "X,Y,Z"
    width, count = axes.count(",") + 1, len(bodies)
    head = [
        f"Format Version,1.23,Take Name,a,Export Frame Rate,50.0,Rotation Type,{kind}\n",
        ",Type" + ",Rigid Body" * (width + 4) * count + ",Marker" * 3,
        ",Name" + "".join(f",{name}" * (width + 4) for name in bodies) + ",Unlabeled 1" * 3,
        ",ID" + ",1" * ((width + 4) * count + 3),
        ","
        + (",Rotation" * width + ",Position" * 3 + ",Mean Marker Error") * count
        + ",Position" * 3,
        "Frame,Time (Seconds)" + f",{axes},X,Y,Z," * count + ",X,Y,Z",
    ]
    cells = [np.c_[values, PLACE, T] for values in bodies.values()]
    return text("\n".join(head), FRAME, T, *cells, PLACE)


def vicon(name, axes, units, values, after=""):
    head = f"Objects\n50\n,,{name}\nFrame,Sub Frame,{axes},TX,TY,TZ\n,,{units},mm,mm,mm"
    return text(head, FRAME - 1, 0 * FRAME, values, PLACE) + after


def qualisys(header, *before):
    """Two bodies. Matrices go column by column, and an empty cell follows each body."""
    bodies = [
        text("", PLACE, PLACE, T, turn.inv().as_matrix().reshape(-1, 9), delimiter="\t", end="\t")
        for turn in (OTHER, TURN)
    ]
    parts = [text("", *before, delimiter="\t"), *bodies] if before else bodies
    rows = ["\t".join(row) for row in zip(*(part.splitlines() for part in parts), strict=True)]
    head = "NO_OF_BODIES\t2\nFREQUENCY\t50\nTIME_STAMP\t2026-03-04, 10:00:00\t12.5\n"
    return head + "DATA_INCLUDED\t6D\nBODY_NAMES\twand\tsat\n" + header + "\n".join(rows) + "\n"


QTM = "X\tY\tZ\tRoll\tPitch\tYaw\tResidual\t" + "\t".join(f"Rot[{i}]" for i in range(9))
EUROC = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], " + ", ".join(
    f"q_RS_{part} []" for part in "wxyz"
)
SAT = {"object": "sat"}
LAYOUTS = {
    "Motive": (motive("Quaternion", sat=XYZW), {}),
    "Motive by names": (motive("Quaternion", sat=XYZW), {"columns": "Time (Seconds),W,X,Y,Z"}),
    "Motive, two": (motive("Quaternion", wand=OTHER.as_quat(), sat=XYZW), SAT),
    "Motive, angles": (motive("XYZ", sat=TURN.as_euler("XYZ", True)), {}),
    "Vicon": (vicon("Global Angle sat:sat", "RX,RY,RZ", "rad,rad,rad", TURN.as_rotvec()), SAT),
    "Vicon, degrees and more sections": (
        vicon("a:b", "RX,RY,RZ", "deg,deg,deg", TURN.as_rotvec(True), "\nTrajectories\n50\n,,a\n"),
        {},
    ),
    "Vicon, quaternion": (vicon("sat", "RX,RY,RZ,RW", ",,,", XYZW), {}),
    "Vicon, told": (
        vicon("sat", "RX,RY,RZ", "rad,rad,rad", TURN.as_euler("XYZ")),
        {"rotation": "XYZ"},
    ),
    "Qualisys": (qualisys(f"\nFrame\tTime\twand {QTM}\t\tsat {QTM}\n", FRAME, T), SAT),
    "Qualisys, one body's names": (qualisys(QTM + "\n"), SAT),
    "Qualisys, no names": (qualisys("", FRAME, T), SAT),
    "TUM": (text("# a\n# timestamp tx ty tz qx qy qz qw", T, PLACE, XYZW, delimiter=" "), {}),
    "TUM, no header": (text("", T, PLACE, XYZW, delimiter=" "), {}),
    "EuRoC": (text(EUROC, 1.4e18 + T * 1e9, PLACE, WXYZ), {}),
    "ROS": (
        text(
            "%time,field.header.stamp," + ",".join(f"field.orientation.{a}" for a in "xyzw"),
            1.7e18 + T * 1e9 + FRAME % 3 * 1e6,
            1.7e18 + T * 1e9,
            XYZW,
        ),
        {},
    ),
    "numbers": (text("", XYZW, T), {"columns": [5, 4, 1, 2, 3]}),
    "pandas": (text("0,1,2,3,4", T, WXYZ), {"columns": "0,1,2,3,4"}),
    "two header rows": (
        text("Time (s);Attitude;;;\n;X;Y;Z;W", T, XYZW, delimiter=";").replace(".", ","),
        {"columns": "Time (s),W,X,Y,Z"},
    ),
    "a copied hash": (text("#stamp,a,b,c,d", T, WXYZ), {"columns": "#stamp,a,b,c,d"}),
    "roll first": (text("t,roll,pitch,yaw", T, TURN.as_euler("xyz", True)), {}),
    "angles with units": (
        text("t,a,b,c\ns,rad,rad,rad", T, TURN.as_euler("ZXZ")),
        {"columns": "t,a,b,c", "rotation": "ZXZ"},
    ),
    "a vector": (text("t,rotvec_x_deg,rotvec_y_deg,rotvec_z_deg", T, TURN.as_rotvec(True)), {}),
    "a matrix": (text("", T, TURN.as_matrix().reshape(-1, 9)), {"columns": range(1, 11)}),
    "inverse": (text("t,qx,qy,qz,qw", T, OTHER.as_quat()), {"inverse": True}),
    "frames": (text("frame,qw,qx,qy,qz", FRAME, WXYZ), {"rate_hz": 50}),
    "a unit in the name": (text("TimeUS,qw,qx,qy,qz", T * 1e6, WXYZ), {}),
    "a row of units": (text("t,qw,qx,qy,qz\n[ms],-,-,-,-", T * 1e3, WXYZ), {}),
}


def assert_read(motion):
    assert motion.ok.tolist() == [True] * COUNT
    np.testing.assert_allclose(motion.time_s - motion.time_s[0], T, atol=2e-5)
    assert (to_rotation(motion.wxyz) * TURN.inv()).magnitude().max() < 1e-9


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_layouts(name, encoding, newline, tmp_path, capsys):
    content, options = LAYOUTS[name]
    (file := tmp_path / "other.csv").write_text(content, encoding, newline=newline)
    assert_read(read_motion(file, options))
    told = capsys.readouterr().err
    assert "other.csv: read " in told and "Warning" not in told


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[LAYOUTS["Motive"][0]], daemon=True).start()
    assert_read(read_motion(pipe))


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (LAYOUTS["Motive, two"][0], {}, "wand, sat. Choose one with --object"),
        (LAYOUTS["Motive"][0], {"object": "other"}, "motion of sat"),
        (LAYOUTS["Qualisys"][0], {"columns": "Time,Roll,Pitch,Yaw#2"} | SAT, "2 columns are Roll"),
        (text("t,qx,qy,qz,qw", T, XYZW), {"columns": "t,qx,qy,qz,qw"}, "Give qw,qx,qy,qz after"),
        (text("t,q0,q1,q2,q3", T, WXYZ), {}, "--columns"),
        (text("t x y z a b c d", T, PLACE, WXYZ, delimiter=" "), {}, "--columns"),
        (text("", T, PLACE, WXYZ), {}, "--columns"),
        (text("t,qw,qx,qy", T, WXYZ[:, :3]), {}, "no column qz"),
        (text("t,a,b,c", T, PLACE), {"columns": "t,a,b,c"}, "--rotation"),
        (text("t,gx,gy,gz", T, PLACE), {}, "compare"),
        (text("t,yaw,pitch,roll", T, 50 * T, T, T), {}, "--angle-unit"),
        (text("", T, PLACE, PLACE, PLACE), {"columns": range(1, 11)}, "no rotation matrix"),
        (text("t,qw,qx,qy,qz", T * 1e3, WXYZ), {}, "advances by 20 a row. Give --time-unit"),
        (text("frame,qw,qx,qy,qz", FRAME, WXYZ), {}, "--rate"),
        (text("time_s,qw,qx,qy,qz\nms,-,-,-,-", T, WXYZ), {}, "contradicts its name"),
        ("time,qw,qx,qy,qz\n04/03/2026 10:00:00,1,0,0,0\n", {}, "ISO date"),
        (text("t,qw,qx,qy,qz", T, WXYZ), {"encoding": "klingon"}, "no known encoding"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_is_in_doubt_is_asked(content, options, cause, tmp_path):
    (file := tmp_path / "other.csv").write_text(content)
    with pytest.raises(AirtruthError, match=cause):
        read_motion(file, options)


def test_angles_that_could_be_either_unit_bring_a_warning(tmp_path, capsys):
    (file := tmp_path / "imu.csv").write_text(text("t,yaw,pitch,roll", T, TURN.as_euler("ZYX")))
    assert_read(read_motion(file))
    assert "taken as rad" in capsys.readouterr().err


def test_zeros_for_a_lost_body_are_no_attitude(tmp_path):
    vectors = TURN.as_rotvec()
    vectors[10:13] = 0
    (file := tmp_path / "vicon.csv").write_text(vicon("a", "RX,RY,RZ", "rad,rad,rad", vectors))
    assert np.flatnonzero(~read_motion(file).ok).tolist() == [10, 11, 12]


def test_damage_gives_a_motion_or_a_message(tmp_path, capsys):
    rng, file = np.random.default_rng(3), tmp_path / "other.csv"
    for content, options in LAYOUTS.values():
        for _ in range(4):
            data = bytearray("".join(content.splitlines(True)[:12]).encode())
            for at in rng.integers(len(data) - 9, size=3):
                data[at : at + rng.integers(3)] = [rng.choice(list(b'",;\t\n #0e-\xff'))]
            file.write_bytes(data)
            try:
                motion = read_motion(file, options, keep_others=True).valid()
            except AirtruthError as error:
                assert "other.csv" in str(error)
            else:
                assert (np.diff(motion.time_s) > 0).all() and np.isfinite(motion.wxyz).all()
