"""Serves the page on loopback. The page asks for each update, so none ever queues up for it.

Any site that the user has open can send requests here. So one that changes something must come
from the page's own origin, and carry a key that only that origin can read.
"""

import errno
import json
import re
import secrets
import socketserver
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any, Protocol

from airtruth_models.errors import AirtruthError

from .controls import Controls
from .scene import sentence

ADDRESS = "127.0.0.1"
DEFAULT_PORT = 7448
MAX_CONNECTIONS = 64
IDLE_S = 10.0
MAX_ORDER_BYTES = 4096
KEY_HEADER = "X-Airtruth-Key"
# The recording shares the interpreter, so all the pages together get only this much of its time.
BUSY_SHARE = 0.2

# Any port, since an SSH tunnel may change it. Another name is a site that resolves to loopback.
_OUR_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# A report is one file with its styles and plots inside. It gets no script, and not our origin.
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Updates(Protocol):
    """Each takes the token of the update that the page already has."""

    def wait(self, token: str) -> None: ...
    def update(self, token: str) -> dict[str, Any]: ...


@contextmanager
def serving(updates: Updates, port: int | None, controls: Controls | None = None) -> Iterator[str]:
    """Yields the page's URL. A port of 0 is any free one; None tries the default first."""
    with _bind(updates, controls or Controls(), port) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://{ADDRESS}:{server.server_address[1]}/"
        finally:
            server.is_open = False
            server.shutdown()


def _bind(updates: Updates, controls: Controls, port: int | None) -> "_Server":
    try:
        return _Server(updates, controls, DEFAULT_PORT if port is None else port)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _bind(updates, controls, 0)
        raise AirtruthError(
            f"cannot serve the page on {ADDRESS}:{port or DEFAULT_PORT}: {error.strerror}. "
            "Choose another --http-port, or 0 for any free one."
        ) from error


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = sys.platform != "win32"  # there it would share a port that is in use
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, updates: Updates, controls: Controls, port: int) -> None:
        self._updates, self.controls = updates, controls
        self.key = secrets.token_urlsafe(24)
        self._turn, self._rested_at_s = threading.Lock(), 0.0
        self.is_open = True
        self.files = {
            f"/{file.name}": (_TYPES[suffix], file.read_bytes())
            for file in (resources.files(__package__) / "static").iterdir()
            if (suffix := file.name.rpartition(".")[2]) in _TYPES
        }
        self.files["/"] = self.files["/index.html"]
        self._places = threading.Semaphore(MAX_CONNECTIONS)
        super().__init__((ADDRESS, port), _Handler)

    def next_update(self, token: str) -> bytes:
        self._updates.wait(token)
        with self._turn:
            time.sleep(max(self._rested_at_s - time.monotonic(), 0.0))
            start_s = time.thread_time()
            update = self._updates.update(token) | {"controls": self.controls.described()}
            text = json.dumps(update | {"key": self.key}, separators=(",", ":"), allow_nan=False)
            busy_s = time.thread_time() - start_s
            self._rested_at_s = time.monotonic() + busy_s * (1 / BUSY_SHARE - 1)
        return text.encode()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        except OSError:
            pass  # the browser has gone
        finally:
            self._places.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = IDLE_S
    wbufsize = -1

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self._is_for_us():
            return
        if path in self.server.files:
            self._send(HTTPStatus.OK, *self.server.files[path])
        elif path not in ("/update", "/picture", "/report"):
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif self._is_cross_site():
            self._refuse(HTTPStatus.FORBIDDEN, "Only airtruth's own page may ask for this.")
        elif path == "/update":
            self._send(HTTPStatus.OK, "application/json", self.server.next_update(query))
        elif path == "/picture":
            self._answer(lambda: self.server.controls.picture(query), "application/octet-stream")
        else:
            self._answer(self.server.controls.report, "text/html", _REPORT_POLICY)

    def do_POST(self) -> None:
        if not self._is_for_us():
            return
        size = self.headers.get("Content-Length", "")
        if not self.path.startswith("/do/"):
            self._refuse(HTTPStatus.NOT_IMPLEMENTED, "This can only be read.")
        elif not self._is_from_our_page():
            self._refuse(HTTPStatus.FORBIDDEN, "Only airtruth's own page may change anything.")
        elif not re.fullmatch("[0-9]{1,9}", size) or int(size) > MAX_ORDER_BYTES:
            self._refuse(HTTPStatus.BAD_REQUEST, f"Send {MAX_ORDER_BYTES} bytes at most.")
        else:
            name, body = self.path.removeprefix("/do/"), self.rfile.read(int(size))
            self._answer(lambda: self.server.controls.do(name, body).encode(), "text/plain")

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _is_for_us(self) -> bool:
        hosts = self.headers.get_all("Host", [])
        if not self.server.is_open:
            self.close_connection = True
        elif len(hosts) != 1 or not _OUR_HOST.fullmatch(hosts[0]):
            self._refuse(HTTPStatus.FORBIDDEN, f"Open this page as {ADDRESS} or localhost.")
        else:
            return True
        return False

    def _is_cross_site(self) -> bool:
        return self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")

    def _is_from_our_page(self) -> bool:
        key = self.headers.get(KEY_HEADER, "").encode(errors="replace")
        return (
            self.headers.get_all("Origin") == [f"http://{self.headers['Host']}"]
            and not self._is_cross_site()
            and secrets.compare_digest(key, self.server.key.encode())
        )

    def _answer(self, make: Callable[[], bytes], type_: str, policy: str = "") -> None:
        try:
            body = make()
        except AirtruthError as error:
            self._send(HTTPStatus.CONFLICT, "text/plain", sentence(str(error)).encode())
        else:
            self._send(HTTPStatus.OK, type_, body, policy)

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self.close_connection = True
        self._send(status, "text/plain", f"{reason}\n".encode())

    def _send(self, status: HTTPStatus, type_: str, body: bytes, policy: str = "") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{type_}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        for name, value in (
            _HEADERS | ({"Content-Security-Policy": policy} if policy else {})
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
