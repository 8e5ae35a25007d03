"""The host's half of a deploy: check the options, send the bundle, run the installer in it."""

import re
import shlex
from collections.abc import Mapping
from pathlib import Path

from airtruth_device.cameras import Settings, check_settings, parse_camera
from airtruth_models.errors import AirtruthError

from .bundle import make_bundle
from .ssh import Ssh

# The word that takes an option back to the device's default.
DEFAULT = "default"
_NUMBERS = {"baud": int, "bits": int, "exposure_us": float, "gain_db": float, "rate_hz": float}
_MARK = "unpacked in "
_UNPACK = f'd=$(mktemp -d) && tar -xzmf - -C "$d" && printf "\\n{_MARK}%s\\n" "$d"'


def deploy(
    checkout: Path,
    ssh: Ssh,
    options: Mapping[str, str | None],
    *,
    dry_run: bool = False,
    service: bool = True,
    settle_s: float = 8.0,
) -> None:
    """`options` are those of `airtruth device`. One that is None stays as last deployed."""
    if not 0 < settle_s <= 600:
        raise AirtruthError(f"--settle-s is {settle_s}. Give more than 0, and at most 600.")
    plan = {
        "options": _checked(options),
        "dry_run": dry_run,
        "service": service,
        "settle_s": settle_s,
    }
    # A login script may print too.
    said = ssh.send(_UNPACK, make_bundle(checkout, dict(plan)))
    folders = re.findall(rf"^{_MARK}(/.+)$", said, re.MULTILINE)
    if not folders:
        raise AirtruthError(f"{ssh.destination}: ran no shell command. Use an ordinary account.")
    folder = shlex.quote(folders[-1])
    # The installer clears the folder away itself, which also works if the connection is lost.
    if status := ssh.run(f"cd {folder} && exec python3 -B -m remote {folder}"):
        cause = "has no python3" if status == 127 else "was not updated; the reason is above"
        raise AirtruthError(f"{ssh.destination}: {cause}.")


def _checked(options: Mapping[str, str | None]) -> dict[str, str | None]:
    """The options that were given, where None is now a return to the default."""
    given = {name: text for name, text in options.items() if text is not None}
    numbers: dict[str, float] = {}
    for name, text in given.items():
        flag = "--" + name.replace("_", "-")
        if not text or not text.isprintable() or len(text) > 1000:
            raise AirtruthError(f"{flag} is {text[:60]!r}. Give one short line of text.")
        if text == DEFAULT:
            continue
        if name == "camera":
            parse_camera(text)
        elif name == "size":
            if not (size := re.fullmatch(r"([0-9]+)x([0-9]+)", text)):
                raise AirtruthError(f"--size is {text!r}. Give WIDTHxHEIGHT, as in 2048x1536.")
            numbers |= {"width_px": int(size[1]), "height_px": int(size[2])}
        elif name in _NUMBERS:
            try:
                numbers[name] = _NUMBERS[name](text)
            except ValueError:
                kind = "a whole number" if _NUMBERS[name] is int else "a number"
                raise AirtruthError(f"{flag} is {text!r}. Give {kind}.") from None
    if numbers.pop("baud", 1) <= 0:
        raise AirtruthError(f"--baud is {given['baud']}. Give a rate such as 115200.")
    if "rate_hz" not in given:
        numbers["rate_hz"] = 1.0  # the Pi may hold a slow one, which allows a long exposure
    check_settings(Settings().replace(**numbers))
    return {name: None if text == DEFAULT else text for name, text in given.items()}
