"""Project tasks; `invoke --list` shows them."""

import os
import shlex
import sys
from pathlib import Path

from invoke import Exit, task

ROOT = Path(__file__).resolve().parent


def run(c, *words):
    command = f"cd {shlex.quote(str(ROOT))} && {shlex.join(map(str, words))}"
    c.run(command, pty=sys.stdout.isatty(), in_stream=None if sys.stdin.isatty() else False)


def python(c, *words):
    run(c, sys.executable, *words)


@task
def build(c):
    """Compile the kernel in place, from scratch."""
    python(c, "setup.py", "--quiet", "build_ext", "--inplace")


@task(build)
def demo(c):
    """Track a simulated platform."""
    run(c, Path(sys.executable).with_name("airtruth"), "demo")


@task(build, help={"keyword": "Run only the tests whose names match, as pytest -k does."})
def test(c, keyword=""):
    """Run the tests on every core."""
    python(c, "-m", "pytest", "-n", "auto", "--dist", "worksteal", "-k", keyword)


@task
def lint(c):
    """Check style, types and C warnings."""
    python(c, "-m", "ruff", "check")
    python(c, "-m", "ruff", "format", "--check")
    python(c, "-m", "mypy", "--strict")
    compiler = shlex.split(os.environ.get("CC", "cc"))
    flags = ["-std=c11", "-O2", "@ckernels/warnings.txt", "-Ickernels/include", "-Ickernels/src"]
    for source in sorted(ROOT.glob("ckernels/src/**/*.c")):
        run(c, *compiler, *flags, "-S", source, "-o", os.devnull)


@task(build, help={"name": "One script of bench/, without .py; all of them by default."})
def bench(c, name=""):
    """Run the benchmarks."""
    scripts = {path.stem: path for path in sorted(ROOT.glob("bench/[!_]*.py"))}
    if name and name not in scripts:
        raise Exit(f"There is no benchmark {name!r}. Choose from: {', '.join(scripts)}.")
    for script in [scripts[name]] if name else scripts.values():
        python(c, script)
