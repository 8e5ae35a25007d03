"""Who the server answers, and with what."""

import http.client
import json
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from airtruth.attitude.view.controls import Controls
from airtruth.attitude.view.server import KEY_HEADER, serving
from airtruth_models.errors import AirtruthError


class Echo:
    def wait(self, token):
        pass

    def update(self, token):
        return {"token": token, "filler": "x" * 2**20}


class Switch:
    presses = 0

    def actions(self):
        return {"press": self.press}

    def press(self, order):
        Switch.presses += 1

    def described(self):
        return {}


@pytest.fixture(scope="module")
def port():
    with serving(Echo(), 0, Controls({"switch": Switch()})) as url:
        assert urlsplit(url).hostname == "127.0.0.1"
        yield urlsplit(url).port


def get(port, path, method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers


@pytest.mark.parametrize("path", ["/", "/update"])
@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("127.0.0.1:8000", 200),
        ("LOCALHOST", 200),
        ("lab.example", 403),
        ("localhost.example:7448", 403),
        ("127.0.0.1.example", 403),
        ("", 403),
    ],
)
def test_only_loopback_names_are_served(port, path, host, status):
    assert get(port, path, Host=host)[0] == status


def test_only_the_page_and_its_updates_are_served(port):
    assert "default-src 'self'" in get(port, "/")[2]["Content-Security-Policy"]
    assert get(port, "/update?a-1")[1].startswith(b'{"token":"a-1"')
    assert get(port, "/update", **{"Sec-Fetch-Site": "cross-site"})[0] == 403
    assert get(port, "/../server.py")[0] == 404
    assert get(port, "/update", "POST")[0] == 501


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"Origin": None},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://lab.example"},
        {"Origin": "http://lab.example", "Host": "lab.example"},
        {"Sec-Fetch-Site": "same-site"},
        {KEY_HEADER: None},
        {KEY_HEADER: "guess\xe9"},
    ],
)
def test_a_change_needs_our_origin_and_the_key(port, change):
    key = json.loads(get(port, "/update")[1])["key"]
    headers = {"Origin": f"http://127.0.0.1:{port}", KEY_HEADER: key} | change
    headers, before = {name: value for name, value in headers.items() if value}, Switch.presses
    assert get(port, "/do/switch/press", **headers)[0] in (403, 404)
    status = get(port, "/do/switch/press", "POST", **headers)[0]
    assert (status, Switch.presses - before) == ((403, 0) if change else (200, 1))


def test_a_browser_that_stops_reading_holds_up_no_other(port):
    with socket.create_connection(("127.0.0.1", port)) as stalled:
        stalled.sendall(b"GET /update HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
        assert get(port, "/update")[0] == 200


def test_a_port_in_use_is_explained(port):
    with pytest.raises(AirtruthError, match="Choose another --http-port"), serving(Echo(), port):
        pass
