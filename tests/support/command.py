"""Runs `airtruth` as a user would."""

import contextlib
import csv
import io
import subprocess
import sys
from typing import NamedTuple

from airtruth.cli import main

PROGRAM = [sys.executable, "-m", "airtruth"]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))


def run(*arguments):
    """In this process, which is quick. An exception that `main` lets out fails the test."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    status = 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    out.flush()
    return Outcome(status, out.buffer.getvalue().decode(), err.getvalue())


def start(*arguments, **options):
    """In a process of its own, for signals and pipes."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*PROGRAM, *map(str, arguments)], **pipes | options)
