"""The wrappers hand the user's words to the commands unchanged, from the user's folder."""

import subprocess
import sys

import pytest

from support.needs import ROOT

NAME = "my rig; $HOME 'x'.toml"


@pytest.mark.parametrize(
    "words",
    [["flash", NAME, "--port", "loop://"], ["calibrate", NAME, "out.toml", "--frames", "s.csv"]],
)
def test_a_wrapper_passes_text_and_failure_on(tmp_path, words):
    (tmp_path / NAME).write_text("not = [toml")
    command = [sys.executable, "-m", "invoke", "--search-root", ROOT, *words]
    done = subprocess.run(
        command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 1 and NAME in done.stderr and "TOML" in done.stderr
