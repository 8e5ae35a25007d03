"""The system's ssh, which brings the user's keys, agent and configuration with it."""

import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from airtruth_models.errors import AirtruthError

_DESTINATION = re.compile(r"(\w[\w.-]*@)?[\w:][\w.:%-]*", re.ASCII)
_SSH_FAILED = 255
_OPTIONS = (
    # The first value wins, so no configuration file can relax these two.
    "StrictHostKeyChecking=yes",
    "NoHostAuthenticationForLocalhost=no",
    "ConnectTimeout=15",
    "ServerAliveInterval=10",
    "ServerAliveCountMax=6",
)


@dataclass(frozen=True)
class Ssh:
    destination: str
    port: int | None = None
    config: Path | None = None

    def __post_init__(self) -> None:
        if not _DESTINATION.fullmatch(self.destination):
            raise AirtruthError(f"--host is {self.destination!r}. Give USER@HOST, as for ssh.")
        if self.destination.count(":") == 1:
            raise AirtruthError(f"--host is {self.destination!r}. Give the port with --ssh-port.")
        if self.port is not None and not 0 < self.port < 65536:
            raise AirtruthError(f"--ssh-port is {self.port}. Give 1 to 65535.")

    def send(self, command: str, data: bytes) -> str:
        """Runs a command that reads `data`, and returns what it printed."""
        done = self._run(["-T"], command, data)
        said = done.stderr.decode(errors="replace").strip()
        if done.returncode == 0:
            return done.stdout.decode(errors="replace")
        failed = done.returncode == _SSH_FAILED
        remedy = login_remedy(said) if failed else "Check that it has tar, and room in /tmp."
        last = said.splitlines()[-1].rstrip(".") if said else f"status {done.returncode}"
        raise AirtruthError(f"{self.destination}: {last}. {remedy} Nothing was changed.")

    def run(self, command: str) -> int:
        """Runs a command in view of the user; on a terminal, sudo can ask for a password."""
        status = self._run(["-t"] if sys.stdin.isatty() else ["-T", "-n"], command).returncode
        if status == _SSH_FAILED or status < 0:
            raise AirtruthError(
                f"{self.destination}: the connection was lost. The Pi finishes or undoes the "
                "deploy by itself. Deploy again to see which."
            )
        return status

    def start(self, command: str, options: Sequence[str]) -> "subprocess.Popen[bytes]":
        """Starts a command behind three unbuffered pipes. `options` overrule our timeouts."""
        words = self._words(["-T", *(f"-o{option}" for option in options)], command)
        pipe = subprocess.PIPE
        return subprocess.Popen(words, bufsize=0, stdin=pipe, stdout=pipe, stderr=pipe)

    def _run(
        self, flags: list[str], command: str, data: bytes | None = None
    ) -> subprocess.CompletedProcess[bytes]:
        words = self._words(flags, command)
        return subprocess.run(words, input=data, capture_output=data is not None)

    def _words(self, flags: list[str], command: str) -> list[str]:
        if not shutil.which("ssh"):
            raise AirtruthError("ssh is not installed. Install an OpenSSH client.")
        words = ["ssh", *flags, *(f"-o{option}" for option in _OPTIONS)]
        if self.config is not None:
            words += ["-F", str(self.config)]
        if self.port is not None:
            words += ["-p", str(self.port)]
        return [*words, "--", self.destination, command]


def login_remedy(said: str) -> str:
    """For a login that failed with these words."""
    if "HOST IDENTIFICATION HAS CHANGED" in said:
        return (
            "Its host key has changed. If you reinstalled the Pi, remove the old key with "
            "`ssh-keygen -R HOST`; if not, another machine may be answering."
        )
    if "Host key verification failed" in said:
        return "Its host key is unknown. Log in once with ssh, and check the fingerprint."
    return "Check that you can log in with ssh."
