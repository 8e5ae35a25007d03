"""What travels to the Pi: the device side's source, the installer and the plan."""

import gzip
import hashlib
import io
import json
import tarfile
import tomllib
from pathlib import Path

from airtruth_models.errors import AirtruthError

_PACKAGES = ("shared_models/airtruth_models", "ckernels/airtruth_kernels", "device/airtruth_device")
_KERNEL = ("ckernels/build_binding.py", "ckernels/include/*.h", "ckernels/src/**/*.[ch]")


def device_files(checkout: Path) -> dict[str, bytes]:
    """By path in a release. Nothing built here goes along, since the Pi has another processor."""
    if not all((checkout / path).exists() for path in (*_PACKAGES, _KERNEL[0], "pyproject.toml")):
        raise AirtruthError(f"{checkout}: is not a checkout of airtruth. Deploy from one.")
    paths = {
        path.relative_to((checkout / package).parent): path
        for package in _PACKAGES
        for path in (checkout / package).rglob("*.py")
    }
    for pattern in _KERNEL:
        paths |= {path.relative_to(checkout): path for path in checkout.glob(pattern)}
    return {
        name.as_posix(): path.read_bytes()
        for name, path in sorted(paths.items())
        if not path.name.startswith(".")
    }


def digest(files: dict[str, bytes]) -> str:
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    return hashlib.sha256(json.dumps(hashes, sort_keys=True).encode()).hexdigest()[:12]


def make_bundle(checkout: Path, plan: dict[str, object]) -> bytes:
    """A .tar.gz. The user's options are in its plan.json, so no shell ever sees them."""
    source = device_files(checkout)
    project = tomllib.loads((checkout / "pyproject.toml").read_text("utf-8"))["project"]
    version = f"{project['version']}+{digest(source)}"
    # From this, the device tells `airtruth status` which version it is.
    source[f"airtruth_device-{version}.dist-info/METADATA"] = (
        f"Metadata-Version: 2.1\nName: airtruth-device\nVersion: {version}\n".encode()
    )
    files = {f"source/{name}": content for name, content in source.items()}
    for path in sorted((Path(__file__).parent / "remote").glob("*.py")):
        files[f"remote/{path.name}"] = path.read_bytes()
    files["plan.json"] = json.dumps(plan | {"version": version}).encode()

    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return gzip.compress(archive.getvalue())
