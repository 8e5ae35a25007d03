"""Running programs, writing files and telling the user."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

_TAIL_LINES = 25


class DeployError(Exception):
    """The message names the cause and the remedy."""


def say(text: str) -> None:
    # Unbuffered, and harmless once the connection is lost: the deploy must still reach an end.
    with suppress(OSError):
        os.write(2, (text + "\n").encode(errors="replace"))


def run(
    *words: str | Path, failure: str | None, cwd: Path | str = "/", given: str = ""
) -> subprocess.CompletedProcess[str]:
    """With `failure`, a bad exit status raises it, along with the end of the output."""
    try:
        done = subprocess.run(
            words,
            cwd=cwd,
            input=given,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
    except OSError as error:
        done = subprocess.CompletedProcess(words, 127, f"{words[0]}: {error.strerror}")
    if done.returncode and failure is not None:
        raise DeployError("\n".join([*done.stdout.splitlines()[-_TAIL_LINES:], failure]))
    return done


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write(path: Path, text: str) -> None:
    """Whole or not at all, even if the power fails."""
    draft = path.with_name(path.name + ".new")
    draft.write_text(text, "utf-8")
    flush(draft)
    draft.replace(path)
    flush(path.parent)


def read(path: Path) -> str | None:
    return path.read_text("utf-8", "replace") if path.exists() else None
