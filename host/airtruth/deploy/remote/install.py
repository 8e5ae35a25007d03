"""One deploy: build beside the version in use, test, switch, and switch back if need be."""

import fcntl
import json
import shlex
import signal
from pathlib import Path

from .releases import Releases, check_tools, is_sound, python, self_test
from .service import Service, unit_text
from .shell import DeployError, read, say, write

# On a Pi 4 and a Pi 5, set up as the manual says, this is the UART on header pins 8 and 10.
_DEFAULTS = {"port": "/dev/ttyAMA0", "camera": "picamera2"}


class Install:
    def __init__(self, bundle: Path) -> None:
        plan = json.loads((bundle / "plan.json").read_text("utf-8"))
        self._plan, self._source, self._version = plan, bundle / "source", plan["version"]
        self._home = Path.home() / "airtruth-device"
        self._releases = Releases(self._home)
        self._options_file = self._home / "options.json"

    def run(self) -> None:
        check_tools()
        if self._plan["dry_run"]:
            self._prepare()
            self._describe()
            return
        self._home.mkdir(exist_ok=True)
        with open(self._home / "lock", "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise DeployError("Another deploy is running there. Wait for it.") from None
            self._prepare()
            if self._service:
                self._service.check_root()
            try:
                self._releases.prune()
                self._switch(self._tested_release())
            finally:
                self._releases.prune()

    def _prepare(self) -> None:
        try:
            kept = dict(json.loads(read(self._options_file) or "{}"))
        except (ValueError, TypeError):
            raise DeployError(
                f"{self._options_file} is damaged. Delete it, and give every option again."
            ) from None
        merged = kept | self._plan["options"]
        self._options = {name: text for name, text in merged.items() if text is not None}
        options = _DEFAULTS | self._options | {"state": str(self._home / "state")}
        self._camera = options["camera"]
        self._command = [str(python(self._home / "current")), "-m", "airtruth_device"]
        self._command += [f"--{name.replace('_', '-')}={options[name]}" for name in sorted(options)]
        self._service = None
        if self._plan["service"]:
            self._service = Service(unit_text(self._command, self._camera))
            self._service.check()

    def _describe(self) -> None:
        release = self._releases.find(self._version)
        is_current = release is not None and release == self._releases.linked("current")
        say("Dry run: nothing is changed.")
        say(f"Would {'reuse' if release else 'build'} version {self._version} in {self._home}")
        say(f"Would self-test it{'' if is_current else ', and switch to it'}")
        if self._service:
            for path, text in self._service.changes.items():
                say(f"Would write {path}:\n    " + "\n    ".join(text.splitlines()))
            if not (is_current and self._service.is_settled):
                say("Would enable and restart the service")

    def _tested_release(self) -> Path:
        release = self._releases.find(self._version)
        if release and not is_sound(release):
            # An upgrade of the system's Python, say, breaks a venv.
            say("The installed copy of this version no longer works")
            release = None
        if release is None:
            say(f"Building version {self._version}")
            release = self._releases.build(self._source, self._version)
        self_test(release, self._camera, strict="camera" in self._options)
        return release

    def _switch(self, release: Path) -> None:
        releases, service = self._releases, self._service
        old = releases.linked("current")
        (self._home / "state").mkdir(exist_ok=True)
        # Options that are given again must also overrule what a host has set since.
        exposure = self._home / "state" / "exposure.bin"
        overrules = exposure.exists() and bool(
            {"exposure_us", "gain_db"} & set(self._plan["options"])
        )
        unchanged = release == old and (service is None or service.is_settled) and not overrules
        if not unchanged:
            try:
                if service:
                    service.check_root()  # a long build may outlast sudo's memory of the password
                    say(f"Starting the service, and watching it for {self._plan['settle_s']:g} s")
                # First, so that a power cut cannot leave the old version without a name.
                if old not in (None, release):
                    releases.link("previous", old)
                releases.link("current", release)
                if overrules:
                    say("Forgetting the exposure and gain that a host had set")
                    exposure.unlink()
                if service:
                    service.start(self._plan["settle_s"])
            except BaseException as error:
                self._switch_back(old, error)
                raise
        write(self._options_file, json.dumps(self._options, indent=2) + "\n")
        say(f"Version {self._version} {'was already' if unchanged else 'is'} in place.")
        if not service:
            say(f"Start it with: {shlex.join(self._command)}")

    def _switch_back(self, old: Path | None, cause: BaseException) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        self._releases.link("current", old)
        try:
            if self._service:
                self._service.restore()
        except DeployError as error:
            raise DeployError(
                f"{cause}\nThe old version is back in place, but its service is not:\n{error}"
            ) from cause
        say("Switched back to the old version." if old else "Removed the new version again.")
