"""`airtruth view` in a process of its own, and headless Chromium to look at it."""

import contextlib
import json
import os
import re
import tempfile
import time
import urllib.request

from .command import start
from .needs import need_module, need_tool

# The last keeps Chromium from looking up any name.
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    *("--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
)


@contextlib.contextmanager
def chromium(width=1400, height=860):
    webdriver = need_module("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = need_tool("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        for flag in (*_FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * is_root):
            options.add_argument(flag)
        # With the driver's path given, Selenium does not try to fetch one.
        service = webdriver.ChromeService(need_tool("chromedriver"))
        with webdriver.Chrome(options, service) as browser:
            size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
            yield browser


@contextlib.contextmanager
def viewing(*arguments):
    """Yields the process, with the page's address as `url`."""
    with start("view", "--http-port", 0, *arguments) as process:
        try:
            said = ""
            while not (found := re.search(r"http://\S+", said)):
                line = process.stderr.readline()
                assert line, said
                said += line
            process.url = found[0]
            yield process
        finally:
            process.kill()


def update(url, token=""):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"{url}update?{token}", timeout=30) as response:
        return json.load(response)


def until(look, timeout_s=40):
    """The first true value of `look()`."""
    end_s = time.monotonic() + timeout_s
    while not (seen := look()):
        assert time.monotonic() < end_s, "it did not happen in time"
        time.sleep(0.05)
    return seen
