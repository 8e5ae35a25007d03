import math
import struct

import numpy as np
import pytest

from airtruth_models.errors import AirtruthError
from airtruth_models.lidar import chain, wire
from airtruth_models.lidar.mount import ARMS, Mount, to_values
from support.lidar import matrix_chain, random_mount, random_returns
from support.micropython import run_micropython


def case(arm, layers):
    rng = np.random.default_rng(layers)
    mount, returns = random_mount(rng, arm, layers), random_returns(rng, 100, layers)
    mount = mount.replace(tilt_gain=1.03 if layers == 4 else 1.0)
    rows = np.array([getattr(returns, name) for name in wire.SAMPLE_FIELDS[: wire.INPUTS]]).T
    return mount, rows.tolist(), matrix_chain(mount, returns).T


@pytest.mark.parametrize("layers", [1, 4, 16])
@pytest.mark.parametrize("arm", ARMS)
def test_the_chain_is_the_printed_one_and_both_inverses_undo_it(arm, layers):
    mount, rows, points_m = case(arm, layers)
    for row, point_m in zip(rows, points_m, strict=True):
        tilt, beta, layer, range_m, *pose = row
        assert wire.evaluate(mount, row) == pytest.approx(point_m, abs=1e-12)
        found = chain.to_return(mount, point_m, tilt, pose)
        assert found == pytest.approx((beta, layer, range_m, 0), abs=1e-11)
        assert chain.aim(mount, point_m, layer, pose) == pytest.approx((tilt, beta, range_m))


def test_only_a_turning_arm_moves_the_scan_centre():
    fixed = Mount("fixed", [0.0], [0.0], l2_m=(0, 0, 1))
    assert chain.to_point(fixed, math.pi / 2, 0, 0, 0) == pytest.approx((0, 0, 1))
    turning = fixed.replace(arm="turning")
    assert chain.to_point(turning, math.pi / 2, 0, 0, 0) == pytest.approx((0, -1, 0))


@pytest.mark.parametrize("point_m", [(5, 0.1, 0), (5, 0, 0), (0, 0, 0)])
def test_a_raised_layer_cannot_be_aimed_along_the_tilt_axis(point_m):
    assert chain.aim(Mount("fixed", [0.1], [0.0]), point_m, 0) is None


@pytest.mark.parametrize("arm", ARMS)
def test_micropython_agrees(arm):
    mount, rows, points_m = case(arm, 4)
    code = """
from airtruth_models.lidar import chain, wire
mount = wire.decode_parameters(bytes(given[0]))
result = [list(wire.encode_parameters(mount))]
for row in given[1]:
    p = wire.evaluate(mount, row)
    back = chain.to_return(mount, p, row[0], row[4:])
    result.append(p + chain.aim(mount, p, row[2], row[4:]) + back)
"""
    data = list(wire.encode_parameters(mount))
    again, *results = run_micropython(code, [data, rows])
    assert again == data
    expected = np.hstack([points_m, np.array(rows)[:, [0, 1, 3, 1, 2, 3]], np.zeros((100, 1))])
    np.testing.assert_allclose(results, expected, atol=1e-9)


def test_version_1_of_the_flashed_parameters_still_opens():
    values = [k / 100 for k in range(13)]
    mount = wire.decode_parameters(b"\x01\x01\x01\x00" + struct.pack("<13d", *values))
    assert mount == Mount(
        "turning", [0.0], [0.01], 0.02, 0.03, values[4:7], values[7:10], *values[10:]
    )
    assert list(to_values(mount)) == values


def test_only_a_drive_with_faults_takes_version_2():
    mount = Mount("fixed", [0.0], [0.0])
    assert wire.encode_parameters(mount) == b"\x01\x00\x01\x00" + bytes(104)
    mount = mount.replace(tilt_lag_rad=0.01)
    data = b"\x02\x00\x01\x00" + bytes(104) + struct.pack("<3d", 1, 0.01, 0)
    assert wire.encode_parameters(mount) == data and wire.decode_parameters(data) == mount


def test_damaged_parameters_and_bad_rows_are_refused():
    mount = case("fixed", 2)[0]
    data = wire.encode_parameters(mount)
    damaged = [data[:n] for n in range(len(data))]
    for bad in [*damaged, data + b"\0", data[:1] + b"\x02" + data[2:], data[:-8] + b"\xff" * 8]:
        with pytest.raises(AirtruthError, match="damaged"):
            wire.decode_parameters(bad)
    with pytest.raises(AirtruthError, match="version 3"):
        wire.decode_parameters(b"\x03" + data[1:])
    for layer in (2, -1, 0.5, math.nan):
        with pytest.raises(AirtruthError, match="layer"):
            wire.evaluate(mount, [0, 0, layer, 1, 0, 0, 0])
