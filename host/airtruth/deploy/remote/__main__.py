"""Run on the Pi as `python3 -m remote BUNDLE`, from the unpacked bundle, which it then removes."""

import shutil
import signal
import sys
from pathlib import Path


def main(bundle: Path) -> int:
    if not (bundle / "plan.json").is_file():
        sys.exit(f"{bundle} is not a bundle. Use `invoke deploy`.")
    try:
        # Before the imports, whose annotations an older Python cannot read.
        if tuple(sys.version_info) < (3, 11):
            sys.exit("Its Python is older than 3.11. Use Raspberry Pi OS Bookworm or later.")
        from .install import Install
        from .shell import DeployError, say

        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            Install(bundle).run()
        except (DeployError, OSError, KeyboardInterrupt) as error:
            say(str(error) or "Interrupted.")
            return 1
        return 0
    finally:
        shutil.rmtree(bundle, ignore_errors=True)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
