"""Builds the kernel with other toolchains, and runs the C test programs in tests/ckernels/c."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass

import pytest

from support.needs import ROOT, need_tool

KERNELS = ROOT / "ckernels"
SOURCES = sorted(KERNELS.glob("src/**/*.c"))
PROGRAMS = sorted(ROOT.glob("tests/ckernels/c/test_*.c"))
FLAGS = [
    *("-std=c11", "-O2", "-ffp-contract=off", "-fno-math-errno"),
    *(f"-I{KERNELS / 'include'}", f"-I{KERNELS / 'src'}"),
]


@dataclass(frozen=True)
class Toolchain:
    compiler: str
    flags: str
    emulator: str = ""
    suffix: str = ""
    warnings: bool = True

    def compile(self, *arguments):
        flags = [*FLAGS, *[f"@{KERNELS / 'warnings.txt'}"] * self.warnings]
        run(need_tool(self.compiler), *flags, *self.flags.split(), *arguments)

    def kernel_objects(self, folder):
        objects = [folder / f"{source.parent.name}_{source.stem}.o" for source in SOURCES]
        for source, path in zip(SOURCES, objects, strict=True):
            self.compile("-c", source, "-o", path)
        return objects

    def execute(self, program):
        emulator, *options = self.emulator.split() or [None]
        run(*([need_tool(emulator), *options] if emulator else []), program)


HOSTED = {
    "sanitized": Toolchain(
        "cc", "-g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
    ),
    "aarch64": Toolchain(
        "aarch64-linux-gnu-gcc", "-O3 -mcpu=cortex-a72 -static", "qemu-aarch64 -cpu cortex-a72"
    ),
    # It lacks GNU's built-ins, vector types and intrinsics.
    "tcc": Toolchain("tcc", "-Wall -Werror", warnings=False),
    # The code that MSVC gets, with Windows's 32-bit long.
    "windows": Toolchain("x86_64-w64-mingw32-gcc", "-DAT_NO_GNU -static", "wine", ".exe"),
}
FREESTANDING = {
    "cortex-m4": Toolchain(
        "arm-none-eabi-gcc",
        "-ffreestanding -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16",
    ),
    # The vector code, which the Cortex-M4 build leaves out.
    "aarch64": Toolchain("aarch64-linux-gnu-gcc", "-ffreestanding -fno-pie -fno-stack-protector"),
}


def run(*command):
    # The kernel cannot leak, and the leak checker fails wherever tracing is forbidden.
    env = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=env)
    assert done.returncode == 0, f"{command[-1]}\n{done.stdout}{done.stderr}"
    return done.stdout


def breaches(toolchain, objects):
    """The symbols that are writable data, or that only a C library could supply."""
    listing = run(need_tool(toolchain.compiler.replace("gcc", "nm")), "-P", "-A", *objects)
    symbols = [line.rsplit(": ", 1)[1].split()[:2] for line in listing.splitlines()]
    supplied = {"memcpy", "memset", *(name for name, kind in symbols if kind != "U")}
    return {
        name
        for name, kind in symbols
        if kind not in "UTtRr" or not (name in supplied or name.startswith("__aeabi_"))
    }


# One test for each toolchain, so that parallel runs compile the kernel only once with it.
@pytest.mark.parametrize("name", HOSTED)
def test_c_programs_pass(name, tmp_path, subtests, monkeypatch):
    monkeypatch.setenv("WINEPREFIX", str(tmp_path / "wine"))
    monkeypatch.setenv("WINEDLLOVERRIDES", "mscoree,mshtml=")  # or Wine offers to download them
    toolchain = HOSTED[name]
    objects = toolchain.kernel_objects(tmp_path)
    assert PROGRAMS
    for source in PROGRAMS:
        with subtests.test(source.name):
            program = tmp_path / (source.stem + toolchain.suffix)
            toolchain.compile(source, *objects, "-lm", "-o", program)
            toolchain.execute(program)
    shutil.rmtree(tmp_path / "wine", ignore_errors=True)  # 700 MB


def test_extensions_stay_in_one_folder():
    pattern = re.compile(r"__builtin|__attribute__|__asm|__typeof|intrin\.h|arm_neon|#pragma")
    users = {
        path.parent.name for path in KERNELS.rglob("*.[ch]") if pattern.search(path.read_text())
    }
    assert users == {"platform"}


@pytest.mark.parametrize("name", FREESTANDING)
def test_the_kernel_needs_no_library_and_keeps_no_state(name, tmp_path):
    toolchain = FREESTANDING[name]
    assert breaches(toolchain, toolchain.kernel_objects(tmp_path)) == set()


def test_an_allocator_and_a_global_would_be_noticed(tmp_path):
    source = tmp_path / "planted.c"
    source.write_text(
        "#include <stddef.h>\nvoid *malloc(size_t);\nstatic size_t calls;\n"
        "void *grab(void) { return malloc(++calls); }\n"
    )
    toolchain = FREESTANDING["cortex-m4"]
    toolchain.compile("-c", source, "-o", tmp_path / "planted.o")
    assert breaches(toolchain, [tmp_path / "planted.o"]) == {"malloc", "calls"}
