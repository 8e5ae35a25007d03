"""Stands in for systemctl: runs the unit's ExecStart as a plain process, and never restarts it."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(os.environ["AIRTRUTH_SYSTEM_ROOT"])
PID, ENABLED, LOADED = ROOT / "pid", ROOT / "enabled", ROOT / "loaded"
UNIT = ROOT / "etc/systemd/system/airtruth.service"


def main_pid():
    try:
        pid = int(PID.read_text())
        return 0 if Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z" else pid
    except OSError:
        return 0


def stop():
    if pid := main_pid():
        os.kill(pid, signal.SIGTERM)
        while main_pid():
            time.sleep(0.01)
    PID.unlink(missing_ok=True)


def start():
    line = next(x for x in LOADED.read_text().splitlines() if x.startswith("ExecStart="))
    words = shlex.split(line.partition("=")[2].replace("%%", "%").replace("$$", "$"))
    with open(ROOT / "journal", "w") as log:
        quiet = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        PID.write_text(str(subprocess.Popen(words, cwd="/", start_new_session=True, **quiet).pid))
    # However slow the machine, the watch that follows sees a service that is up or gone.
    while main_pid() and "serving" not in (ROOT / "journal").read_text():
        time.sleep(0.02)


match sys.argv[1]:
    case "show":
        print(f"ActiveState={'active' if main_pid() else 'inactive'}\nMainPID={main_pid()}")
        print(f"UnitFileState={'enabled' if ENABLED.exists() else ''}")
    case "daemon-reload":
        LOADED.write_text(UNIT.read_text() if UNIT.exists() else "")
    case "enable":
        ENABLED.touch()
    case "disable":
        ENABLED.unlink(missing_ok=True)
    case "stop":
        stop()
    case "restart":
        stop()
        start()
    case verb:
        sys.exit(f"Unknown command verb {verb}")
