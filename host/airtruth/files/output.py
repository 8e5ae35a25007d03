"""Outputs that appear whole or not at all.

    with text_output(path, inputs=[rig_path]) as stream:
        stream.write(...)

A path of None or "-" is standard output. Pipes and devices cannot be replaced, so they are written
directly. `inputs` are the files being read, which an output must never replace.
"""

import io
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from airtruth_models.errors import AirtruthError

from .text import PathLike


@contextmanager
def text_output(path: PathLike | None, inputs: Iterable[PathLike] = ()) -> Iterator[TextIO]:
    """UTF-8 with LF line ends on every system."""
    with binary_output(path, inputs) as binary:
        text = io.TextIOWrapper(binary, "utf-8", "backslashreplace", newline="\n")
        try:
            yield text
        finally:
            text.detach()


@contextmanager
def binary_output(path: PathLike | None, inputs: Iterable[PathLike] = ()) -> Iterator[BinaryIO]:
    if path is None or is_standard_output(path):
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif _is_stream(path):
        with open(path, "wb") as stream:
            yield stream
    else:
        with output_path(path, inputs) as temporary, open(temporary, "wb") as stream:
            yield stream


@contextmanager
def output_path(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """A temporary path with the same suffix, for a library that wants to open the file itself."""
    suffix = Path(path).suffix
    if is_standard_output(path) or _is_stream(path):
        with tempfile.TemporaryDirectory() as folder:
            temporary = Path(folder, "output" + suffix)
            yield temporary
            with open(temporary, "rb") as source, binary_output(path) as stream:
                shutil.copyfileobj(source, stream)
        return

    check_output(path, inputs)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".airtruth-{secrets.token_hex(6)}{suffix}")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if isinstance(error, BrokenPipeError) or error.filename not in (None, str(temporary)):
            raise
        raise AirtruthError(
            f"{path}: not written: {error.strerror or error}. "
            "Check the folder's permissions and free space."
        ) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuses a path that cannot or must not be written. Call it early to fail before long work."""
    target = Path(os.path.realpath(path))
    if target.is_dir() or os.fspath(path).endswith(os.sep):
        raise AirtruthError(f"{path}: is a folder. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise AirtruthError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    if not target.exists():
        return
    if any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise AirtruthError(f"{path}: is also an input, and would be lost. Choose another name.")
    if not os.access(target, os.W_OK):
        raise AirtruthError(f"{path}: is read-only. Choose another name, or make it writable.")


def check_outputs(paths: Iterable[PathLike | None], inputs: Iterable[PathLike] = ()) -> None:
    """`check_output` for all of a command's outputs, which must differ. None is one not wanted."""
    inputs, taken = list(inputs), set()
    for path in filter(None, paths):
        printed = is_standard_output(path)
        place = "-" if printed else os.path.realpath(path)
        if place in taken:
            raise AirtruthError(f"{path}: would hold two outputs. Give each a name of its own.")
        taken.add(place)
        if not printed:
            check_output(path, inputs)


def is_standard_output(path: PathLike | None) -> bool:
    """Also true of /dev/stdout when the shell has redirected it to a file."""
    if path is None or os.fspath(path) == "-":
        return True
    try:
        return os.path.samestat(os.stat(path), os.fstat(1))
    except OSError:
        return False


def _is_stream(path: PathLike) -> bool:
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
