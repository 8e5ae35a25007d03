"""Public names that load on first use, so that a command pays only for what it runs."""

import importlib
import sys
from collections.abc import Callable, Mapping


def lazy_names(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`. A public name without a home is a subpackage.

    No module of the package may share a name with one in `homes`: importing it would hide that.
    """
    module = sys.modules[package]

    def find(name: str) -> object:
        if name not in module.__all__:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = importlib.import_module(homes.get(name, f".{name}"), package)
        setattr(module, name, getattr(home, name) if name in homes else home)
        return getattr(module, name)

    return find, lambda: list(module.__all__)
