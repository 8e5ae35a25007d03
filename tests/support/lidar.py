"""For LiDAR tests and benchmarks: the chain as printed, made-up input, and the real scans."""

import json

import numpy as np

from airtruth.lidar.mount_file import mount_text
from airtruth.lidar.sources.returns import Returns
from airtruth.lidar.sources.simulation import raw_lines
from airtruth_models.lidar.mount import Mount, from_values, value_count

from .needs import need_shared


def _matrix(axis, angle_rad, shift_m=(0, 0, 0)):
    """A rotation and then a shift: one matrix, or a stack with one for each angle."""
    matrix = np.zeros((*np.shape(angle_rad), 4, 4))
    i, j = (axis + 1) % 3, (axis + 2) % 3
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    matrix[..., axis, axis] = matrix[..., 3, 3] = 1
    matrix[..., i, i], matrix[..., i, j], matrix[..., j, i], matrix[..., j, j] = cos, -sin, sin, cos
    for k in range(3):
        matrix[..., k, 3] = shift_m[k]
    return matrix


def matrix_chain(mount, returns, folded=False):
    """The points, (3, n). `folded` multiplies T6 to T2 once, and never a stack by a stack."""
    alpha = np.array(mount.layer_angles_rad)[returns.layer]
    beta = returns.beta_rad + np.array(mount.beta_offsets_rad)[returns.layer]
    r, level = returns.range_m, returns.range_m * np.cos(alpha)
    pe = np.stack([-level * np.sin(beta), level * np.cos(beta), r * np.sin(alpha), r * 0 + 1], -1)
    tilt = mount.tilt_gain * returns.tilt_rad + mount.tilt_offset_rad
    if mount.tilt_lag_rad or mount.tilt_delay_s:
        tilt += mount.tilt_lag_rad * returns.tilt_direction
        tilt += mount.tilt_delay_s * returns.tilt_rate_rad_s
    t1 = _matrix(0, tilt, mount.l2_m)
    if mount.arm == "turning":
        t1[:, :3, 3] = t1[:, :3, :3] @ mount.l2_m
    t2 = _matrix(0, 0, (0, 0, mount.l1z_m))
    t3, t4 = _matrix(1, mount.roll_rad), _matrix(0, mount.pitch_rad)
    t5, t6 = _matrix(2, mount.yaw_rad), _matrix(0, 0, mount.lo_m)
    t7 = _matrix(2, returns.psi_rad, (returns.off_x_m, returns.off_y_m, 0))
    if folded:
        rover = np.einsum("nij,nj->ni", t1, pe) @ (t6 @ t5 @ t4 @ t3 @ t2).T
        return np.einsum("nij,nj->ni", t7, rover)[:, :3].T
    return (t7 @ t6 @ t5 @ t4 @ t3 @ t2 @ t1 @ pe[..., None])[:, :3, 0].T


def random_mount(rng, arm, layers):
    values = rng.uniform(-0.3, 0.3, value_count(layers))
    values[:layers] = np.linspace(-0.1, 0.12, layers)
    return from_values(arm, values.tolist())


def random_returns(rng, count, layers, scan_length=1):
    """Tilt and pose change every `scan_length` returns."""
    scan = np.arange(count) // scan_length
    held = rng.uniform(-1, 1, (4, count))[:, scan]
    return Returns.of(
        {
            "tilt_rad": held[0],
            "beta_rad": rng.uniform(-1, 1, count),
            "layer": rng.integers(layers, size=count),
            "range_m": rng.uniform(2, 30, count),
            "off_x_m": 5 * held[1],
            "off_y_m": 5 * held[2],
            "psi_rad": 3 * held[3],
            "scan": scan + 1,
            "echo": rng.integers(3, size=count),
            "flags": rng.integers(16, size=count),
        }
    )


def save_mount(path, mount):
    path.write_text(mount_text(mount))
    return path


def save_raw(path, returns, poses=True):
    with open(path, "w") as stream:
        stream.writelines(raw_lines(returns, poses))
    return path


def real_scan(name):
    """The raw file, its owner's mount, and the owner's x, y, z and plane label for each row."""
    folder = {"vegetation": "ldmrs_UNLICENSED", "hall": "hall_BSD3"}.get(name, "corridor_GPL3")
    folder = need_shared(f"data/lidar/{folder}")
    mount = Mount("fixed", [0.0], [0.0])
    if name == "hall":
        mount = mount.replace(arm="turning", l1z_m=0.34, l2_m=(0.0, 0.0, 0.16))
    elif name == "vegetation":
        p = json.loads((folder / "params.json").read_text())
        offsets = [p["beta_offset_layers01"]] * 2 + [p["beta_offset_layers23"]] * 2
        l2, lo = ([p[arm + axis] for axis in "xyz"] for arm in ("L2", "Lo"))
        angles = p["pitch"], p["roll"], p["yaw"]
        mount = Mount("fixed", p["alpha"], offsets, p["tilt_offset"], p["L1z"], l2, lo, *angles)
    reference = np.loadtxt(folder / f"{name}.ref.csv.gz", delimiter=",", skiprows=1)
    return folder / f"{name}.raw.txt.gz", mount, reference


def flatness_m(points_m):
    """The RMS distance of points (3, n) from their own plane."""
    return np.sqrt(np.linalg.eigvalsh(np.cov(points_m, bias=True))[0])


def rms_gap_m(points_m, others_m):
    return np.sqrt(((points_m - others_m) ** 2).sum(axis=0).mean())
