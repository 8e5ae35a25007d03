"""Keeps a recording, which cannot be made again, when a new one is given its name."""

import os
import time
from itertools import count
from pathlib import Path

from airtruth_models.errors import AirtruthError

from .console import tell
from .output import is_standard_output
from .text import PathLike


def set_aside(path: PathLike | None) -> Path | None:
    """Renames run.csv to run.20260131-142500.csv, by when it was last written, and says so.

    Call it just before writing, so that a command that fails sooner moves nothing. It returns the
    new name, or None if there was nothing to lose: no file, an empty one, a pipe or a device.
    """
    if path is None or is_standard_output(path):
        return None
    old = Path(os.path.realpath(path) if os.path.islink(path) else path)
    if not old.is_file() or not old.stat().st_size:
        return None
    stamp = time.strftime("%Y%m%d-%H%M%S", time.localtime(old.stat().st_mtime))
    names = (f"{old.stem}.{stamp}{f'-{n}' if n > 1 else ''}{old.suffix}" for n in count(1))
    new = next(free for free in map(old.with_name, names) if not os.path.lexists(free))
    try:
        old.rename(new)
    except OSError as error:
        raise AirtruthError(
            f"{path}: exists, and cannot be moved aside: {error.strerror}. Choose another name."
        ) from error
    tell(f"{path} existed, and is kept as {new}.")
    return new
