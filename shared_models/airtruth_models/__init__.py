"""Models and formats that run under both CPython and MicroPython.

Equations are written component by component, so one function serves floats and NumPy arrays.
Internal: programs use the `airtruth` package.
"""

__all__: list[str] = []
