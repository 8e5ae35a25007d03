"""Runs code under the real MicroPython interpreter, with the models and the device importable."""

import json
import os
import subprocess

from .needs import ROOT, need_tool


def micropython_process(*arguments):
    """The keyword arguments for subprocess.run or Popen."""
    path = ":".join([".frozen", str(ROOT / "shared_models"), str(ROOT / "device")])
    return {
        "args": [need_tool("micropython"), "-X", "heapsize=16M", *map(str, arguments)],
        "env": {**os.environ, "MICROPYPATH": path},
    }


def run_micropython(code, given=None):
    """Runs `code` with the variable `given` set, and returns its `result`. Both travel as JSON."""
    script = "\n".join(
        [
            "import json, sys",
            "given, result = json.loads(sys.stdin.readline()), None",
            code,
            "print(json.dumps(result))",
        ]
    )
    done = subprocess.run(
        **micropython_process("-c", script),
        input=json.dumps(given) + "\n",
        capture_output=True,
        text=True,
        timeout=60,
    )
    # MicroPython prints tracebacks to standard output.
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])
