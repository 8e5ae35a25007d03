import contextlib

import pytest


@pytest.fixture
def script(capsys):
    """Captures output as under a user's script, where nothing may be printed."""
    return capsys


@pytest.fixture(autouse=True)
def _console(request):
    """Any other test that captures output sees warnings and notes as a command prints them."""
    wanted = set(request.fixturenames)
    with contextlib.ExitStack() as stack:
        if wanted & {"capsys", "capfd"} and "script" not in wanted and "host" in request.path.parts:
            from airtruth.files.console import terminal

            stack.enter_context(terminal())
        yield
