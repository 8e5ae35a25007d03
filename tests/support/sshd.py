"""A real sshd on 127.0.0.1 that plays the Pi, with throwaway keys.

Every command runs with a scratch home, a scratch /etc, and a PATH of its own on which sudo,
systemctl, udevadm and journalctl are stand-ins. The client reads nothing under ~/.ssh.
"""

import getpass
import os
import shlex
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote

from .needs import need_tool

TOOLS = "as cat cksum cp grep gzip ld mkdir mktemp mv rm sh sleep sync tar true"
# For speed it does not optimise, and compiles the same source once in a test run.
COMPILER = """
for word; do case $before in -c) source=$word;; -o) object=$word;; esac; before=$word; done
[ -n "$source" ] || exec {gcc} "$@"
kept={cache}/$(cksum < "$source")
[ -e "$kept" ] && exec cp "$kept" "$object"
{gcc} "$@" -O0 -g0 && cp "$object" "$kept"
"""
SYSTEM_PACKAGES = "numpy cffi _cffi_backend pycparser serial setuptools _distutils_hack"


class Pi:
    def __init__(self, folder):
        self.folder, self.host = folder, f"{getpass.getuser()}@127.0.0.1"
        self.home, self.root, self.bin = folder / "home 100%", folder / "root", folder / "bin"
        self.tmp, self.ssh_config = folder / "tmp", folder / "ssh_config"
        # The user's site stands for the system's: a venv sees both or neither.
        self.site = self.home / ".local/lib/python{}.{}/site-packages".format(*sys.version_info)
        for path in (self.site, self.root, self.bin, self.tmp):
            path.mkdir(parents=True)
        for name in SYSTEM_PACKAGES.split():
            origin = Path(find_spec(name).origin)
            origin = origin.parent if origin.name == "__init__.py" else origin
            (self.site / origin.name).symlink_to(origin)
        (self.site / "picamera2.py").touch()

        python = shlex.quote(os.path.realpath(sys.executable))
        for name in TOOLS.split():
            (self.bin / name).symlink_to(need_tool(name))
        self.script("python3", f'exec {python} "$@"')
        cache = folder.parent / "objects"
        cache.mkdir(exist_ok=True)
        self.script("cc", COMPILER.format(gcc=need_tool("gcc"), cache=shlex.quote(str(cache))))
        self.script("gcc", 'exec cc "$@"')
        self.script("sudo", '[ "$1" = -n ] && shift; exec "$@"')
        self.script("udevadm", 'echo "$@" >> "$AIRTRUTH_SYSTEM_ROOT/udevadm"')
        self.script("journalctl", 'cat "$AIRTRUTH_SYSTEM_ROOT/journal"')
        stand_in = shlex.quote(str(Path(__file__).with_name("systemctl.sh")))
        self.script("systemctl", f". {stand_in}")
        self.environment = {
            "HOME": str(self.home),
            "PATH": str(self.bin),
            "TMPDIR": str(self.tmp),
            "AIRTRUTH_SYSTEM_ROOT": str(self.root),
            "CC": "cc",
            "PIP_NO_INDEX": "1",
            "PIP_CONFIG_FILE": os.devnull,
            "OPENBLAS_NUM_THREADS": "1",
        }

    def script(self, name, text):
        (self.bin / name).unlink(missing_ok=True)  # never write through a link
        (self.bin / name).write_text(f"#!/bin/sh\n{text}\n")
        (self.bin / name).chmod(0o755)

    def run(self, *words):
        options = {"env": self.environment, "cwd": "/", "text": True}
        return subprocess.check_output(list(map(str, words)), **options)

    def url(self, state=""):
        """The --port for a device with this --state folder, or for the deployed one."""
        return f"ssh://{self.host}{quote(str(state))}?config={quote(str(self.ssh_config))}"

    def trust(self, key):
        """The client knows the server by this key, or by none."""
        public = (self.folder / f"{key}.pub").read_text() if key else None
        line = f"[127.0.0.1]:{self.port} {public}" if key else ""
        (self.folder / "known_hosts").write_text(line)

    def configure(self):
        folder = self.folder
        for key in ("host_key", "user_key"):
            words = [need_tool("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", folder / key]
            subprocess.run(words, check=True)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        settings = shlex.join(f"{name}={value}" for name, value in self.environment.items())
        self.script(
            "login", f'cd "$HOME" && exec /usr/bin/env -i {settings} sh -c "$SSH_ORIGINAL_COMMAND"'
        )
        (folder / "sshd_config").write_text(f"""
            ListenAddress 127.0.0.1:{self.port}
            HostKey {folder}/host_key
            AuthorizedKeysFile {folder}/user_key.pub
            PidFile none
            StrictModes no
            UsePAM no
            PasswordAuthentication no
            PermitUserRC no
            SetEnv "HOME={self.home}"
            ForceCommand {self.bin}/login
        """)
        # Lax on purpose: the deploy must check host keys all the same.
        self.ssh_config.write_text(f"""
            Port {self.port}
            StrictHostKeyChecking no
            UserKnownHostsFile {folder}/known_hosts
            GlobalKnownHostsFile /dev/null
            IdentityFile {folder}/user_key
            IdentitiesOnly yes
            IdentityAgent none
            BatchMode yes
            # The default, post-quantum exchange costs ten times the rest of a login.
            KexAlgorithms curve25519-sha256
        """)
        self.trust("host_key")


@contextmanager
def running_pi(folder):
    sshd, pi = need_tool("sshd"), Pi(folder)
    pi.configure()
    if os.getuid() == 0:
        os.makedirs("/run/sshd", 0o755, exist_ok=True)  # run as root, sshd insists on it
    log = folder / "sshd.log"
    server = subprocess.Popen([sshd, "-D", "-E", log, "-f", folder / "sshd_config"])
    try:
        while not (log.exists() and "listening" in log.read_text()):
            assert server.poll() is None, log.read_text()
            time.sleep(0.02)
        yield pi
    finally:
        server.terminate()
        server.wait()
        pi.run("systemctl", "stop")
