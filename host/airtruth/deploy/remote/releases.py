"""Each version has a folder and a venv of its own. The link `current` names the one in use."""

import os
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

from .shell import DeployError, flush, read, run, say, write

# Import name and requirement. Whatever the system has is used, above all the NumPy that its
# picamera2 was built for.
_NEEDS = {
    "numpy": "numpy>=1.24",
    "cffi": "cffi>=1.15",
    "serial": "pyserial>=3.5",
    "setuptools": "setuptools",
}
_APT = "sudo apt install gcc python3-dev python3-venv python3-numpy python3-cffi python3-serial"
_APT += " python3-setuptools"
_FIND = "import sys, importlib.util as u; print(*(n for n in sys.argv[1:] if not u.find_spec(n)))"
# A traceback would bury the compiler's message.
_COMPILE = (
    "import runpy, sys; sys.tracebacklimit = 0; "
    "runpy.run_path('ckernels/build_binding.py')['builder'].compile()"
)


def check_tools() -> None:
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    headers = Path(sysconfig.get_path("include"), "Python.h")
    if not shutil.which(compiler) or not headers.exists():
        raise DeployError(f"The kernel needs a C compiler and Python's headers. Run: {_APT}")


def python(release: Path) -> Path:
    return release / "venv/bin/python"


def is_sound(release: Path) -> bool:
    return not run(
        python(release), "-c", "import airtruth_device.__main__", failure=None
    ).returncode


def self_test(release: Path, camera: str, strict: bool) -> None:
    """Unless `strict`, a missing camera library is only a warning."""
    words = ["-m", "airtruth_device.selftest", f"--camera={camera}", *["--strict"] * strict]
    say(run(python(release), *words, failure="The self-test failed.").stdout.strip())


class Releases:
    def __init__(self, home: Path) -> None:
        self.home = home
        self._folder = home / "releases"

    def linked(self, name: str) -> Path | None:
        link = self.home / name
        return self.home / link.readlink() if link.is_symlink() and link.exists() else None

    def link(self, name: str, release: Path | None) -> None:
        link, draft = self.home / name, self.home / (name + ".new")
        if release is None:
            link.unlink(missing_ok=True)
        else:
            draft.unlink(missing_ok=True)
            draft.symlink_to(release.relative_to(self.home))
            draft.replace(link)
        flush(self.home)

    def find(self, version: str) -> Path | None:
        for name in ("current", "previous"):
            release = self.linked(name)
            if release is not None and read(release / "version") == version:
                return release
        return None

    def build(self, source: Path, version: str) -> Path:
        self._folder.mkdir(exist_ok=True)
        # A venv cannot be moved, so it is made in its final place.
        release = Path(tempfile.mkdtemp(prefix=version + "-", dir=self._folder))
        shutil.copytree(source, release / "source")
        venv = [sys.executable, "-m", "venv", "--system-site-packages", str(release / "venv")]
        run(*venv, "--without-pip", failure=f"No venv can be made. Run: {_APT}")
        found = run(python(release), "-c", _FIND, *_NEEDS, failure="The new venv does not run.")
        if missing := [_NEEDS[name] for name in found.stdout.split() if name in _NEEDS]:
            say(f"The system lacks {', '.join(missing)}; installing into the venv")
            failure = f"Packages are missing, and pip cannot fetch them. Run: {_APT}"
            run(*venv, failure=failure)
            run(python(release), "-m", "pip", "install", "--quiet", *missing, failure=failure)
        site = next(release.glob("venv/lib/python*/site-packages"))
        (site / "airtruth.pth").write_text(os.path.relpath(release / "source", site) + "\n")

        say("Compiling the kernel")
        failure = "The kernel does not compile."
        run(python(release), "-c", _COMPILE, cwd=release / "source", failure=failure)
        for path in release.rglob("*"):
            if not path.is_symlink():
                flush(path)
        write(release / "version", version)
        flush(self._folder)
        return release

    def prune(self) -> None:
        """Also clears away what a failed or interrupted deploy left."""
        kept = {self.linked("current"), self.linked("previous")}
        for release in self._folder.glob("*"):
            if release not in kept:
                shutil.rmtree(release, ignore_errors=True)
