"""The device under MicroPython, which cannot load the kernel: it takes spots, not pixels."""
