"""Aliases for annotations. A stub, because MicroPython has no `typing`."""

from collections.abc import Sequence
from typing import Any, TypeAlias

# A float, or a NumPy array that broadcasts against the other arguments.
Real: TypeAlias = Any
# Anything that unpacks into its components: a tuple of Reals, or an array along its first axis.
Components: TypeAlias = Sequence[Real] | Any
Pair: TypeAlias = tuple[Real, Real]
Vector: TypeAlias = tuple[Real, Real, Real]
Quaternion: TypeAlias = tuple[Real, Real, Real, Real]
