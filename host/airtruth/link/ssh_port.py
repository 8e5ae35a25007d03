"""ssh://[USER@]HOST[:PORT][/STATE][?config=FILE]: a device, through the login of its deploy.

Pipes and threads carry the bytes, since Windows cannot wait on a pipe in any other way.
"""

import inspect
import math
import queue
import shlex
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO
from urllib.parse import unquote, urlsplit

from airtruth.deploy.ssh import Ssh, login_remedy
from airtruth_device import relay
from airtruth_device.ports import READ_BYTES
from airtruth_models.errors import AirtruthError

from .host_clock import now_s

_OPTIONS = ("ServerAliveInterval=2", "ServerAliveCountMax=4", "ClearAllForwardings=yes")
# A refused login is tried seldom, so that the server does not lock the user out.
_AGAIN_S, _AGAIN_AFTER_REFUSAL_S = 0.5, 60.0
_LOGIN_S = 120.0  # as long as sshd waits for a password
_MAX_PIECES = 4096
_NO_COMMAND = 127
_STATES = {
    relay.JOINED: ("", ""),
    relay.ABSENT: (
        "no device of this user runs there, or it is too old for ssh://",
        "Run `invoke deploy` first; `journalctl -u airtruth` there says why one has stopped.",
    ),
    relay.SEVERAL: (
        "several devices run there",
        "Add the --state folder of one, as in ssh://user@pi/home/user/state.",
    ),
}


class _Login:
    """One run of ssh. `state` is the relay's latest word, and `said` all else on standard error."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self.process = process
        self.pieces: queue.Queue[bytes] = queue.Queue(_MAX_PIECES)
        self.state = self.said = ""
        self.settled = threading.Event()
        self._ending = False
        for job, pipe in ((self._carry, process.stdout), (self._listen, process.stderr)):
            threading.Thread(target=job, args=[pipe], daemon=True).start()

    def end(self) -> None:
        self._ending = True
        self.process.terminate()
        self.process.wait()
        assert self.process.stdin
        self.process.stdin.close()
        with suppress(queue.Empty):
            self.pieces.get_nowait()  # frees `_carry`, if it waits for room

    def _carry(self, pipe: IO[bytes]) -> None:
        with pipe:
            while (data := pipe.read(READ_BYTES)) and not self._ending:
                self.pieces.put(data)

    def _listen(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                text = line.decode(errors="replace").strip()
                # A login script may have printed half a line before it.
                if state := next((word for word in _STATES if text.endswith(word)), ""):
                    self.state = state
                    self.settled.set()
                elif text:
                    self.said = f"{self.said[-4000:]}\n{text}"
        self.settled.set()


class SshPort:
    """As a `SerialPort`. The first login may ask for a password, and raises if it fails."""

    baud = 0

    def __init__(self, name: str, timeout_s: float) -> None:
        self.name = name
        self._ssh, state = _parse(name)
        self._command = shlex.join(["python3", "-IS", "-c", inspect.getsource(relay), state])
        self._options = (*_OPTIONS, f"ConnectTimeout={math.ceil(timeout_s)}")
        self._failure, self._again_at_s = ("", ""), 0.0
        self._login: _Login | None = self._log_in()
        try:
            end_s = now_s() + _LOGIN_S
            # In steps, or Windows would not see Ctrl-C.
            while not self._login.settled.wait(0.1) and self._login.process.poll() is None:
                if now_s() > end_s:
                    raise AirtruthError(f"{name}: the login never ends. {login_remedy('')}")
            if not self._login.state:
                self._note_end(self._login)
                raise AirtruthError(f"{self.fault}. {self.remedy}")
        except BaseException:
            self.close()
            raise

    @property
    def fault(self) -> str:
        cause = self._trouble()[0]
        return cause and f"{self.name}: {cause}"

    @property
    def remedy(self) -> str:
        return self._trouble()[1]

    def read(self, timeout_s: float) -> bytes:
        if self._login is None and now_s() >= self._again_at_s:
            self._login = self._log_in("BatchMode=yes")
        login, data = self._login, b""
        pieces = login.pieces if login else queue.Queue()
        with suppress(queue.Empty):
            data = pieces.get(timeout=timeout_s)
            while len(data) < READ_BYTES:
                data += pieces.get_nowait()
        if login and not data and login.process.poll() is not None:
            self._note_end(login)
        return data

    def write(self, data: bytes) -> int:
        """Until the relay runs, nothing reads the pipe, and a write could wait for ever."""
        if self._login and self._login.state == relay.JOINED and self._login.process.stdin:
            with suppress(OSError):
                return self._login.process.stdin.write(data)
        return 0

    def close(self) -> None:
        self._again_at_s = math.inf
        if self._login:
            self._login.end()
            self._login = None

    def _trouble(self) -> tuple[str, str]:
        return _STATES[self._login.state] if self._login and self._login.state else self._failure

    def _log_in(self, *options: str) -> _Login:
        return _Login(self._ssh.start(self._command, (*self._options, *options)))

    def _note_end(self, login: _Login) -> None:
        login.settled.wait(_AGAIN_S)
        with suppress(subprocess.TimeoutExpired):
            login.process.wait(_AGAIN_S)
        self.close()
        cause = login.said.rpartition("\n")[2].rstrip(".") or "the connection was lost"
        lacks_python = login.process.returncode == _NO_COMMAND
        self._failure = (
            cause,
            "Install python3 there." if lacks_python else login_remedy(login.said),
        )
        was_refused = "Permission denied" in login.said
        self._again_at_s = now_s() + (_AGAIN_AFTER_REFUSAL_S if was_refused else _AGAIN_S)


def _parse(name: str) -> tuple[Ssh, str]:
    """The login, and the device's --state folder if one is named."""
    try:
        url = urlsplit(name)
        key, _, config = url.query.partition("=")
        if url.password is not None:
            raise AirtruthError("ssh:// takes no password. Use a key, or let ssh ask for it.")
        if key not in ("", "config"):
            raise ValueError
        # Not `hostname`, which is in small letters, while ssh's configuration minds the case.
        host = url.netloc.rpartition("@")[2].removesuffix(f":{url.port}").strip("[]")
        user = f"{unquote(url.username)}@" if url.username else ""
        try:
            ssh = Ssh(user + host, url.port, Path(unquote(config)).expanduser() if config else None)
        except AirtruthError:
            raise ValueError from None
    except AirtruthError:
        raise
    except ValueError:
        raise AirtruthError(
            f"{name}: give ssh://USER@HOST, and if need be :PORT, /STATE_FOLDER and ?config=FILE."
        ) from None
    state = unquote(url.path).rstrip("/")
    return ssh, state[1:] if state.startswith("/~") else state
